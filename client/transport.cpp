#include "client/transport.hpp"

#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <cerrno>

#include "client/wire/failure.hpp"

namespace larder::client {
namespace {

Result<size_t> transferred(ssize_t count) {
  if (count >= 0) return static_cast<size_t>(count);
  if (errno == EAGAIN || errno == EINTR) return size_t{0};
  return connection_lost(errno);
}

void tune_tcp(int fd) {
  const int on = 1;
  // Probes keep a firewall from silently forgetting an idle connection.
  const int idle_s = 60;
  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on);
  setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &idle_s, sizeof idle_s);
}

// The kernel's timer for this is coarse, so it is no use for a deadline itself.
void block_for_at_most(int fd, std::chrono::microseconds limit) {
  const timeval time{.tv_sec = limit.count() / 1'000'000, .tv_usec = limit.count() % 1'000'000};
  if (setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &time, sizeof time) == 0) fcntl(fd, F_SETFL, 0);
}

}  // namespace

Result<void> Transport::open(const Endpoint& endpoint, const TlsContext* tls,
                             const Options& options) {
  Resolution found = endpoint.is_unix() ? Resolution{{SocketAddress::of_path(endpoint.host)}, {}}
                                        : resolve_host(endpoint.host.c_str(), endpoint.port);
  if (found.addresses.empty()) return Error{ErrorCode::kConnectFailed, found.failure};
  endpoint_ = &endpoint;
  tls_context_ = tls;
  untried_ = std::move(found.addresses);
  options_ = &options;
  return try_next_address(EADDRNOTAVAIL);
}

Result<void> Transport::try_next_address(int last_error) {
  while (!untried_.empty()) {
    const SocketAddress address = untried_.front();
    untried_.erase(untried_.begin());
    socket_.reset(socket(address.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (socket_) {
      if (address.family() != AF_UNIX) tune_tcp(socket_.get());
      connecting_ = true;
      connect_deadline_ = Clock::now() + options_->connect_timeout;
      if (::connect(socket_.get(), address.raw(), address.bytes) == 0) return on_connected();
      if (errno == EINPROGRESS) return {};
    }
    last_error = errno;
  }
  return Error{ErrorCode::kConnectFailed, "cannot connect: " + describe_errno(last_error)};
}

Result<void> Transport::connect(bool ready) {
  if (tls_) return continue_handshake();
  int error = ETIMEDOUT;
  socklen_t length = sizeof error;
  if (ready) getsockopt(socket_.get(), SOL_SOCKET, SO_ERROR, &error, &length);
  return error != 0 ? try_next_address(error) : on_connected();
}

Result<void> Transport::on_connected() {
  connect_deadline_ = Clock::time_point::max();
  connecting_ = tls_context_ != nullptr;
  if (!connecting_) {
    block_for_at_most(socket_.get(), std::chrono::microseconds(options_->timeout) / 2);
    return {};
  }
  tls_.emplace(*tls_context_, endpoint_->host, socket_.get());
  return continue_handshake();
}

Result<void> Transport::continue_handshake() {
  const Result<bool> complete = tls_->handshake();
  if (!complete) return complete.error();
  connecting_ = !*complete;
  return {};
}

pollfd Transport::interest(bool has_output) const {
  const bool writing = handshaking() ? tls_->wants_write() : connecting_ || has_output;
  return {.fd = socket_.get(), .events = static_cast<short>(POLLIN | (writing ? POLLOUT : 0))};
}

Result<size_t> Transport::write(std::string_view bytes) {
  if (tls_) return tls_->write(bytes);
  return transferred(send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL | MSG_DONTWAIT));
}

Result<size_t> Transport::read(std::span<char> space, bool patiently) {
  if (tls_) return tls_->read(space);
  const ssize_t count =
      recv(socket_.get(), space.data(), space.size(), patiently ? 0 : MSG_DONTWAIT);
  if (count == 0) return connection_lost(0);
  return transferred(count);
}

}  // namespace larder::client
