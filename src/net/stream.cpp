#include "net/stream.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <cerrno>

namespace larder::net {
namespace {

// The kernel's copy waits for cold memory far longer than these loads do, which overlap. More than
// this would not stay in the processor's cache.
void warm(std::span<const iovec> entries) {
  constexpr size_t kLineBytes = 64;
  size_t left_bytes = 256 << 10;
  for (const iovec& entry : entries) {
    const size_t bytes = std::min(entry.iov_len, left_bytes);
    const auto* start = static_cast<const volatile char*>(entry.iov_base);
    for (size_t at = 0; at < bytes; at += kLineBytes) (void)start[at];
    left_bytes -= bytes;
  }
}

class PlainStream final : public Stream {
 public:
  explicit PlainStream(int socket) : socket_(socket) {}

  Transfer read(std::span<char> room) override {
    const ssize_t count = recv(socket_, room.data(), room.size(), 0);
    if (count <= 0) {
      const bool failed = count < 0 && errno != EAGAIN;
      return {.exhausted = true, .ended = count == 0 || failed, .failed = failed};
    }
    // A short read has emptied the socket, which saves the call that would only learn that.
    const auto bytes = static_cast<size_t>(count);
    return {.bytes = bytes, .exhausted = bytes < room.size()};
  }

  Transfer write(std::span<iovec> entries) override {
    if (entries.size() > 1) warm(entries);
    const msghdr message{.msg_iov = entries.data(), .msg_iovlen = entries.size()};
    const ssize_t count = entries.size() == 1
                              ? send(socket_, entries[0].iov_base, entries[0].iov_len, MSG_NOSIGNAL)
                              : sendmsg(socket_, &message, MSG_NOSIGNAL);
    if (count < 0) {
      const bool failed = errno != EAGAIN;
      return {.exhausted = true, .wants_writable = true, .ended = failed, .failed = failed};
    }
    return {.bytes = static_cast<size_t>(count)};
  }

 private:
  int socket_;
};

}  // namespace

std::unique_ptr<Stream> open_plain_stream(int socket) {
  return std::make_unique<PlainStream>(socket);
}

}  // namespace larder::net
