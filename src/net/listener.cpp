#include "net/listener.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/stat.h>

#include <cstring>

#include "base/log.hpp"
#include "net/limits.hpp"

namespace larder::net {
namespace {

void set_option(int socket, int level, int name, int value = 1) {
  checked(setsockopt(socket, level, name, &value, sizeof value), "setsockopt");
}

// A socket file outlives a crashed server. One that still answers, or any other file, is left.
void remove_abandoned_socket(const Address& address) {
  struct stat status{};
  if (lstat(address.host().c_str(), &status) != 0 || !S_ISSOCK(status.st_mode)) return;
  const FileDescriptor probe(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (connect(probe.get(), address.raw(), address.bytes) != 0 && errno == ECONNREFUSED) {
    unlink(address.host().c_str());
  }
}

void tune(const Listener& listener, uint32_t mark) {
  const int socket = listener.socket();
  // It takes a privilege that -u gives up, and memcached too goes on without it.
  if (mark != 0 && setsockopt(socket, SOL_SOCKET, SO_MARK, &mark, sizeof mark) != 0) {
    log::warning("cannot mark the socket {}: {}", listener.describe(listener.address()),
                 std::strerror(errno));
  }
  if (listener.transport() == Transport::kTcp) {
    // Accepted sockets inherit these.
    set_option(socket, SOL_SOCKET, SO_KEEPALIVE);
    set_option(socket, IPPROTO_TCP, TCP_NODELAY);
  } else if (listener.transport() == Transport::kUdp) {
    set_option(socket, SOL_SOCKET, SO_SNDBUF, kMaxDatagramReplyBytes);
  }
}

}  // namespace

Listener::Listener(Options options) : options_(std::move(options)) {
  const std::string failure = "cannot listen on " + describe(address());
  const int type = transport() == Transport::kUdp ? SOCK_DGRAM : SOCK_STREAM;
  socket_.reset(
      checked(::socket(address().family(), type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), failure));
  if (address().family() == AF_INET6) set_option(socket(), IPPROTO_IPV6, IPV6_V6ONLY);
  if (transport() == Transport::kTcp) set_option(socket(), SOL_SOCKET, SO_REUSEADDR);
  if (transport() == Transport::kUnix) remove_abandoned_socket(address());
  tune(*this, options_.mark);
  // Through the mask, so that a socket file never exists with wider rights.
  const mode_t old_mask = umask(~options_.file_mode & 0777);
  const int bound = bind(socket(), address().raw(), address().bytes);
  umask(old_mask);
  checked(bound, failure);
  // At once, or the file would look abandoned.
  if (transport() == Transport::kUnix) checked(listen(socket(), options_.backlog), failure);
  options_.address = Address::of_socket(socket());
}

Listener::Listener(Options options, FileDescriptor inherited)
    : options_(std::move(options)), socket_(std::move(inherited)), is_inherited_(true) {
  checked(fcntl(socket(), F_SETFL, fcntl(socket(), F_GETFL) | O_NONBLOCK), "fcntl");
  tune(*this, options_.mark);
}

void Listener::start_listening() const {
  if (transport() != Transport::kTcp || is_inherited_) return;
  checked(listen(socket(), options_.backlog), "cannot listen on " + describe(address()));
}

void Listener::stop_listening() const {
  if (transport() == Transport::kTcp && !is_inherited_) shutdown(socket(), SHUT_RD);
}

Listener::~Listener() {
  if (transport() == Transport::kUnix && !is_inherited_) unlink(address().host().c_str());
}

std::string Listener::describe(const Address& address) const {
  if (transport() == Transport::kUnix) return "unix:" + options_.address.to_string();
  return fmt::format("{}{}:{}", transport() == Transport::kTcp ? "tcp" : "udp",
                     address.family() == AF_INET6 ? "6" : "", address.to_string());
}

}  // namespace larder::net
