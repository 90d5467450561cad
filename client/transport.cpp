#include "client/transport.hpp"

#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/un.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <memory>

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

Result<std::vector<Transport::Address>> Transport::resolve(const Endpoint& endpoint) {
  const auto address_of = [](const void* bytes, socklen_t length) {
    Address address{.length = length};
    std::memcpy(&address.storage, bytes, length);
    return address;
  };
  if (endpoint.is_unix()) {
    sockaddr_un path{.sun_family = AF_UNIX};
    endpoint.host.copy(path.sun_path, sizeof path.sun_path - 1);
    return std::vector{address_of(&path, sizeof path)};
  }

  const addrinfo hints{.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const std::string port = std::to_string(endpoint.port);
  if (const int status = getaddrinfo(endpoint.host.c_str(), port.c_str(), &hints, &found)) {
    return Error{ErrorCode::kConnectFailed,
                 std::string("cannot resolve the name: ") + gai_strerror(status)};
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, freeaddrinfo);
  std::vector<Address> addresses;
  for (const addrinfo* entry = found; entry != nullptr; entry = entry->ai_next) {
    addresses.insert(addresses.begin(), address_of(entry->ai_addr, entry->ai_addrlen));
  }
  return addresses;
}

Result<void> Transport::open(const Endpoint& endpoint, const TlsContext* tls,
                             const Options& options) {
  Result<std::vector<Address>> addresses = resolve(endpoint);
  if (!addresses) return addresses.error();
  endpoint_ = &endpoint;
  tls_context_ = tls;
  untried_ = std::move(*addresses);
  options_ = &options;
  return try_next_address(EADDRNOTAVAIL);
}

Result<void> Transport::try_next_address(int last_error) {
  while (!untried_.empty()) {
    const Address address = untried_.back();
    untried_.pop_back();
    close();
    fd_ = socket(address.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd_ >= 0) {
      if (address.storage.ss_family != AF_UNIX) tune_tcp(fd_);
      const auto* target = reinterpret_cast<const sockaddr*>(&address.storage);
      connecting_ = true;
      connect_deadline_ = Clock::now() + options_->connect_timeout;
      if (::connect(fd_, target, address.length) == 0) return on_connected();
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
  if (ready) getsockopt(fd_, SOL_SOCKET, SO_ERROR, &error, &length);
  return error != 0 ? try_next_address(error) : on_connected();
}

Result<void> Transport::on_connected() {
  connect_deadline_ = Clock::time_point::max();
  connecting_ = tls_context_ != nullptr;
  if (!connecting_) {
    block_for_at_most(fd_, std::chrono::microseconds(options_->timeout) / 2);
    return {};
  }
  tls_.emplace(*tls_context_, endpoint_->host, fd_);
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
  return {.fd = fd_, .events = static_cast<short>(POLLIN | (writing ? POLLOUT : 0))};
}

Result<size_t> Transport::write(std::string_view bytes) {
  if (tls_) return tls_->write(bytes);
  return transferred(send(fd_, bytes.data(), bytes.size(), MSG_NOSIGNAL | MSG_DONTWAIT));
}

Result<size_t> Transport::read(std::span<char> space) {
  return receive(space, MSG_DONTWAIT);
}

Result<size_t> Transport::read_patiently(std::span<char> space) {
  return receive(space, 0);
}

Result<size_t> Transport::receive(std::span<char> space, int flags) {
  if (tls_) return tls_->read(space);
  const ssize_t count = recv(fd_, space.data(), space.size(), flags);
  if (count == 0) return connection_lost(0);
  return transferred(count);
}

void Transport::close() {
  tls_.reset();
  if (fd_ >= 0) ::close(fd_);
  fd_ = -1;
}

}  // namespace larder::client
