// Sockets that a service manager holds, and hands to each run of the server.
#pragma once

#include <string>
#include <vector>

#include "base/file_descriptor.hpp"
#include "net/listener.hpp"

namespace larder::server {

struct InheritedSocket {
  FileDescriptor descriptor;
  net::Transport transport;
  net::Address address;
  std::string name;
};

// By systemd's protocol, as in sd_listen_fds(3). Call it once, before any fork or thread. Throws
// UsageError for a descriptor that cannot be served.
std::vector<InheritedSocket> take_inherited_sockets();

}  // namespace larder::server
