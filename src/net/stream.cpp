#include "net/stream.hpp"

#include <sys/socket.h>

#include <cerrno>

namespace larder::net {
namespace {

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
