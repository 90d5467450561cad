#include "socket.hpp"

#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <sys/un.h>
#include <unistd.h>

#include <stdexcept>
#include <system_error>

namespace load {
namespace {

constexpr size_t kTlsRecordBytes = 16 << 10;

template <typename Address>
int connect_to(int family, const Address& address) {
  const int descriptor = socket(family, SOCK_STREAM, 0);
  if (descriptor < 0 ||
      connect(descriptor, reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot connect");
  }
  return descriptor;
}

int connect_as(const Options& options) {
  if (!options.unix_path.empty()) {
    sockaddr_un address{AF_UNIX};
    options.unix_path.copy(address.sun_path, sizeof address.sun_path - 1);
    return connect_to(AF_UNIX, address);
  }
  const int descriptor =
      connect_to(AF_INET, sockaddr_in{AF_INET, htons(options.port), {htonl(INADDR_LOOPBACK)}});
  const int on = 1;
  setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  return descriptor;
}

[[noreturn]] void throw_closed() {
  throw std::runtime_error("the server closed the connection");
}

}  // namespace

Socket::Socket(const Options& options) : descriptor_(connect_as(options)), tls_(nullptr, SSL_free) {
  if (options.tls) shake_hands();
  fcntl(descriptor_, F_SETFL, O_NONBLOCK);
}

Socket::~Socket() {
  if (tls_) SSL_shutdown(tls_.get());
  close(descriptor_);
}

// A full handshake each time, and no check of the certificate.
void Socket::shake_hands() {
  static SSL_CTX* const context = SSL_CTX_new(TLS_client_method());
  tls_.reset(SSL_new(context));
  if (!tls_ || SSL_set_fd(tls_.get(), descriptor_) != 1 || SSL_connect(tls_.get()) != 1) {
    throw std::runtime_error("the TLS handshake failed");
  }
  SSL_set_mode(tls_.get(), SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
}

void Socket::require_patience(int result) const {
  const int error = SSL_get_error(tls_.get(), result);
  if (error != SSL_ERROR_WANT_READ && error != SSL_ERROR_WANT_WRITE) throw_closed();
}

size_t Socket::send(std::string_view bytes) {
  if (tls_) {
    size_t sent = 0;
    const int result = SSL_write_ex(tls_.get(), bytes.data(), bytes.size(), &sent);
    if (result != 1) require_patience(result);
    return sent;
  }
  const ssize_t sent = ::send(descriptor_, bytes.data(), bytes.size(), MSG_NOSIGNAL);
  if (sent < 0 && errno != EAGAIN) throw_closed();
  return sent < 0 ? 0 : sent;
}

size_t Socket::receive(std::span<char> room) {
  if (tls_) {
    // One whole record: epoll would not report a part that OpenSSL had kept.
    if (room.size() < kTlsRecordBytes) throw std::runtime_error("a reply is too long");
    size_t received = 0;
    const int result = SSL_read_ex(tls_.get(), room.data(), room.size(), &received);
    if (result != 1) require_patience(result);
    return received;
  }
  const ssize_t received = recv(descriptor_, room.data(), room.size(), 0);
  if (received == 0 || (received < 0 && errno != EAGAIN)) throw_closed();
  return received < 0 ? 0 : received;
}

}  // namespace load
