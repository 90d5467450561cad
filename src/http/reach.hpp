#pragma once

#include "net/address.hpp"

namespace larder::http {

// A client's TCP connection.
struct Route {
  net::Address from;
  net::Address to;
};

// Whether that client could as well have connected to a listener at `served`, as far as addresses
// tell: it came to one that the listener has, or it is on this machine. `is_dual` says that an IPv6
// listener also takes IPv4.
bool could_connect(const Route& route, const net::Address& served, bool is_dual);

}  // namespace larder::http
