// The check connects, closes its side, and waits for the server to close the other. Only a running
// worker does that, where the kernel alone would complete a connection. It needs no protocol,
// certificate or password, so it suits every listener.
#include "server/health.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "server/listeners.hpp"

namespace larder::server {
namespace {

constexpr timeval kHealthPatience{.tv_sec = 3};

// 0, or an errno. Linux takes the address of every interface for loopback.
int visit(const net::Address& address) {
  const FileDescriptor client(socket(address.family(), SOCK_STREAM | SOCK_CLOEXEC, 0));
  for (const int option : {SO_SNDTIMEO, SO_RCVTIMEO}) {
    setsockopt(client.get(), SOL_SOCKET, option, &kHealthPatience, sizeof kHealthPatience);
  }
  if (connect(client.get(), address.raw(), address.bytes) != 0) {
    return errno == EINPROGRESS ? ETIMEDOUT : errno;
  }
  shutdown(client.get(), SHUT_WR);
  // A server at its connection limit says so, and is alive.
  std::array<char, 64> reply{};
  if (recv(client.get(), reply.data(), reply.size(), 0) >= 0) return 0;
  return errno == EAGAIN ? ETIMEDOUT : errno;
}

}  // namespace

void check_health(const options::Options& options) {
  const Place place = places_to_listen(options).front();
  if (place.transport == net::Transport::kUdp ||
      (place.transport == net::Transport::kTcp && place.addresses[0].port() == 0)) {
    throw std::runtime_error("--check-health needs a fixed TCP port or a unix socket");
  }
  std::string faults;
  for (const net::Address& address : place.addresses) {
    const int error = visit(address);
    if (error == 0) return;
    faults += fmt::format("{}{}: {}", faults.empty() ? "" : "; ", address.to_string(),
                          std::strerror(error));
    if (error == ETIMEDOUT) break;
  }
  throw std::runtime_error("no server answers at " + faults);
}

}  // namespace larder::server
