// The limit for a server that keeps its items: one hash table and one arena, with no locks,
// eviction, expiry, checks or counters. It serves the load generator's text requests on 127.0.0.1
// at
// `-p PORT`, ignores other flags, and trusts its client.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <charconv>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <span>
#include <string_view>
#include <vector>

namespace {

constexpr size_t kKeyBytes = 20;

struct Connection {
  int socket = -1;
  std::vector<char> in = std::vector<char>(1 << 18);
  size_t received_bytes = 0;
};

template <typename Number>
Number leading_number(std::string_view text) {
  Number number = 0;
  std::from_chars(text.begin(), text.end(), number);
  return number;
}

template <typename T>
T* huge_pages(size_t count) {
  void* const memory = mmap(nullptr, count * sizeof(T), PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  madvise(memory, count * sizeof(T), MADV_HUGEPAGE);
  return static_cast<T*>(memory);
}

char* put(char* out, std::string_view text) {
  return static_cast<char*>(mempcpy(out, text.data(), text.size()));
}

template <typename Number>
Number load(const char* bytes) {
  Number number = 0;
  std::memcpy(&number, bytes, sizeof number);
  return number;
}

// An item is its value's length, its key and its value.
struct Slot {
  uint32_t tag;
  uint32_t offset;  // 0 if empty
};

struct Request {
  const char* key;
  std::string_view value;  // has no data in a get
  bool ends_line;
  uint64_t hash;
  Slot* slot;
};

class Store {
 public:
  // Waits for the memory of all the requests at once, and then writes their replies.
  char* serve(std::span<Request> requests, char* out) {
    for (Request& request : requests) request.hash = hash_of(request.key);
    for (Request& request : requests) __builtin_prefetch(&slots_[request.hash % kSlots]);
    for (Request& request : requests) request.slot = probe(request.hash, request.hash);
    for (Request& request : requests) {
      for (const size_t line : {0, 64, 123}) __builtin_prefetch(item(*request.slot) + line);
    }
    for (Request& request : requests) {
      Slot* slot = request.slot;
      while (slot->offset != 0 && std::memcmp(item(*slot) + 4, request.key, kKeyBytes) != 0) {
        slot = probe(slot - slots_ + 1, request.hash);
      }
      out = request.value.data() != nullptr ? set(request, *slot, out) : get(request, *slot, out);
    }
    return out;
  }

 private:
  static constexpr size_t kSlots = 1 << 21;
  static constexpr size_t kArenaBytes = 1 << 30;
  static constexpr size_t kHeaderBytes = 4 + kKeyBytes;

  static uint64_t mix(uint64_t x, uint64_t y) {
    const __uint128_t product = __uint128_t{x} * y;
    return static_cast<uint64_t>(product) ^ static_cast<uint64_t>(product >> 64);
  }

  static uint64_t hash_of(const char* key) {
    return mix(mix(load<uint64_t>(key + 4) ^ 0xa0761d6478bd642f,
                   load<uint64_t>(key + 12) ^ 0xe7037ed1a0b428db),
               0x9e3779b97f4a7c15);
  }

  char* item(const Slot& slot) { return arena_ + slot.offset; }

  Slot* probe(size_t at, uint64_t hash) {
    while (slots_[at %= kSlots].offset != 0 && slots_[at].tag != hash >> 32) ++at;
    return &slots_[at];
  }

  char* set(const Request& request, Slot& slot, char* out) {
    const auto bytes = static_cast<uint32_t>(request.value.size());
    if (slot.offset == 0 || load<uint32_t>(item(slot)) != bytes) {
      if (++items_ == kSlots || used_bytes_ + kHeaderBytes + bytes > kArenaBytes) {
        std::fputs("bare: it is full, and does not evict\n", stderr);
        std::exit(1);
      }
      slot = {static_cast<uint32_t>(request.hash >> 32), static_cast<uint32_t>(used_bytes_)};
      used_bytes_ += kHeaderBytes + bytes;
    }
    std::memcpy(item(slot), &bytes, 4);
    put(put(item(slot) + 4, {request.key, kKeyBytes}), request.value);
    return put(out, "STORED\r\n");
  }

  char* get(const Request& request, const Slot& slot, char* out) {
    if (slot.offset != 0) {
      const auto bytes = load<uint32_t>(item(slot));
      out = put(put(put(out, "VALUE "), {request.key, kKeyBytes}), " 0 ");
      out = put(std::to_chars(out, out + 10, bytes).ptr, "\r\n");
      out = put(put(out, {item(slot) + kHeaderBytes, bytes}), "\r\n");
    }
    return request.ends_line ? put(out, "END\r\n") : out;
  }

  Slot* const slots_ = huge_pages<Slot>(kSlots);
  char* const arena_ = huge_pages<char>(kArenaBytes);
  size_t used_bytes_ = 64;
  size_t items_ = 0;
};

class Responder {
 public:
  // False when the client has gone.
  bool serve(Connection& connection) {
    char* const buffer = connection.in.data();
    const ssize_t received = recv(connection.socket, buffer + connection.received_bytes,
                                  connection.in.size() - connection.received_bytes, 0);
    if (received <= 0) return false;
    std::string_view rest(buffer, connection.received_bytes + received);
    out_ = reply_;
    while (const size_t used = parse(rest)) rest.remove_prefix(used);
    serve_group();
    std::memmove(buffer, rest.data(), rest.size());
    connection.received_bytes = rest.size();
    return out_ == reply_ || send(connection.socket, reply_, out_ - reply_, MSG_NOSIGNAL) > 0;
  }

 private:
  // Returns the size of the first request, or 0 if it is incomplete.
  size_t parse(std::string_view in) {
    const std::string_view line = in.substr(0, in.find('\n') + 1);
    if (line.empty()) return 0;
    if (line[0] == 'g') {
      for (size_t at = sizeof "get"; at + kKeyBytes < line.size(); at += kKeyBytes + 1) {
        add({&line[at], {}, at + 2 * kKeyBytes + 1 >= line.size()});
      }
      return line.size();
    }
    const auto value_bytes = leading_number<size_t>(line.substr(line.rfind(' ') + 1));
    const size_t request_bytes = line.size() + value_bytes + 2;
    if (in.size() < request_bytes) return 0;
    add({&line[sizeof "set"], in.substr(line.size(), value_bytes)});
    return request_bytes;
  }

  void add(const Request& request) {
    group_[grouped_++] = request;
    if (grouped_ == group_.size()) serve_group();
  }

  void serve_group() {
    out_ = store_.serve({group_.data(), grouped_}, out_);
    grouped_ = 0;
  }

  Store store_;
  std::array<Request, 128> group_{};
  size_t grouped_ = 0;
  char* const reply_ = huge_pages<char>(1 << 30);
  char* out_ = nullptr;
};

void watch(int poller, int socket, Connection* connection) {
  epoll_event event{EPOLLIN, {connection}};
  epoll_ctl(poller, EPOLL_CTL_ADD, socket, &event);
}

[[noreturn]] void serve(int listener) {
  const int poller = epoll_create1(0);
  watch(poller, listener, nullptr);
  std::map<int, Connection> connections;  // kept after closing, so that buffers stay mapped
  Responder responder;
  for (std::array<epoll_event, 256> events;;) {
    const int ready = epoll_wait(poller, events.data(), events.size(), -1);
    for (int i = 0; i < ready; ++i) {
      auto* const connection = static_cast<Connection*>(events[i].data.ptr);
      if (connection == nullptr) {
        const int socket = accept(listener, nullptr, nullptr);
        if (socket < 0) continue;
        connections[socket].socket = socket;
        watch(poller, socket, &connections[socket]);
      } else if (!responder.serve(*connection)) {
        close(connection->socket);
        connection->received_bytes = 0;
      }
    }
  }
}

}  // namespace

int main(int argc, char** argv) {
  sockaddr_in address{AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
  for (int i = 1; i + 1 < argc; ++i) {
    if (std::string_view(argv[i]) == "-p") {
      address.sin_port = htons(leading_number<uint16_t>(argv[i + 1]));
    }
  }
  const int listener = socket(AF_INET, SOCK_STREAM, 0);
  const int on = 1;
  setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  if (bind(listener, reinterpret_cast<sockaddr*>(&address), sizeof address) != 0 ||
      listen(listener, SOMAXCONN) != 0) {
    std::perror("bare: cannot listen");
    return 1;
  }
  serve(listener);
}
