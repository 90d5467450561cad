// The limit for any server on this machine: answers the load generator's text requests without
// storing or looking up anything, so only the kernel's work and one copy remain. It listens on
// 127.0.0.1 at `-p PORT`, ignores other flags, and trusts its client.
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <array>
#include <charconv>
#include <cstdio>
#include <cstring>
#include <map>
#include <string>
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

// Every value is its key, and then the rest of the first value of the latest size.
class Responder {
 public:
  // False when the client has gone.
  bool serve(Connection& connection) {
    char* const buffer = connection.in.data();
    const ssize_t received = recv(connection.socket, buffer + connection.received_bytes,
                                  connection.in.size() - connection.received_bytes, 0);
    if (received <= 0) return false;
    std::string_view rest(buffer, connection.received_bytes + received);
    reply_.clear();
    while (const size_t used = answer(rest)) rest.remove_prefix(used);
    std::memmove(buffer, rest.data(), rest.size());
    connection.received_bytes = rest.size();
    return reply_.empty() ||
           send(connection.socket, reply_.data(), reply_.size(), MSG_NOSIGNAL) > 0;
  }

 private:
  // Returns the size of the first request, or 0 if it is incomplete.
  size_t answer(std::string_view in) {
    const std::string_view line = in.substr(0, in.find('\n') + 1);
    if (line.empty()) return 0;
    if (line[0] == 'g') {
      for (size_t at = sizeof "get"; at + kKeyBytes < line.size(); at += kKeyBytes + 1) {
        const std::string_view key = line.substr(at, kKeyBytes);
        reply_.append("VALUE ").append(key).append(line_end_).append(key).append(value_end_);
      }
      reply_ += "END\r\n";
      return line.size();
    }
    const auto value_bytes = leading_number<size_t>(line.substr(line.rfind(' ') + 1));
    const size_t request_bytes = line.size() + value_bytes + 2;
    if (in.size() < request_bytes) return 0;
    if (value_bytes != value_bytes_ && value_bytes >= kKeyBytes) {
      value_bytes_ = value_bytes;
      line_end_ = " 0 " + std::to_string(value_bytes) + "\r\n";
      value_end_ = in.substr(line.size() + kKeyBytes, value_bytes - kKeyBytes + 2);
    }
    reply_ += "STORED\r\n";
    return request_bytes;
  }

  std::string reply_, line_end_, value_end_;
  size_t value_bytes_ = 0;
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
    std::perror("floor: cannot listen");
    return 1;
  }
  serve(listener);
}
