#pragma once

#include <memory>

#include "net/channel.hpp"
#include "net/listener.hpp"

namespace larder::net {

class Worker;

// Serves a UDP socket in memcached's framing. Each datagram is a short connection of its own.
std::unique_ptr<Channel> open_datagram_socket(Worker& worker, const Listener& listener);

}  // namespace larder::net
