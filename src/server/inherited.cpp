#include "server/inherited.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <cstdlib>

#include "common/numbers.hpp"
#include "options/command_line.hpp"

namespace larder::server {
namespace {

constexpr int kFirstDescriptor = 3;

// An engine's child processes must not take the sockets for theirs.
std::string take_variable(const char* name) {
  const char* value = std::getenv(name);
  std::string text = value != nullptr ? value : "";
  unsetenv(name);
  return text;
}

int socket_option(int socket, int name) {
  int value = 0;
  socklen_t bytes = sizeof value;
  return getsockopt(socket, SOL_SOCKET, name, &value, &bytes) == 0 ? value : -1;
}

net::Transport transport_of(int socket) {
  const int family = socket_option(socket, SO_DOMAIN);
  const int type = socket_option(socket, SO_TYPE);
  const bool is_internet = family == AF_INET || family == AF_INET6;
  if (is_internet && type == SOCK_DGRAM) return net::Transport::kUdp;
  if (type == SOCK_STREAM && socket_option(socket, SO_ACCEPTCONN) == 1) {
    if (is_internet) return net::Transport::kTcp;
    if (family == AF_UNIX) return net::Transport::kUnix;
  }
  throw options::UsageError(fmt::format(
      "LISTEN_FDS: descriptor {} is neither a UDP socket nor a listening one; a socket unit needs "
      "Accept=no",
      socket));
}

}  // namespace

std::vector<InheritedSocket> take_inherited_sockets() {
  const bool are_ours = parse_number<pid_t>(take_variable("LISTEN_PID")) == getpid();
  const int count = parse_number<int>(take_variable("LISTEN_FDS")).value_or(0);
  std::string names = take_variable("LISTEN_FDNAMES") + ":";
  std::vector<InheritedSocket> sockets;
  for (int index = 0; are_ours && index < count; ++index) {
    const int socket = kFirstDescriptor + index;
    const net::Transport transport = transport_of(socket);
    checked(fcntl(socket, F_SETFD, FD_CLOEXEC), "fcntl");
    sockets.push_back({FileDescriptor(socket), transport, net::Address::of_socket(socket),
                       names.substr(0, names.find(':'))});
    names.erase(0, names.find(':') + 1);
  }
  return sockets;
}

}  // namespace larder::server
