#pragma once

#include "common/socket_address.hpp"

namespace larder::net {

using Address = SocketAddress;

}  // namespace larder::net
