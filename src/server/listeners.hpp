#pragma once

#include <memory>
#include <vector>

#include "net/listener.hpp"
#include "net/tls.hpp"
#include "options/options.hpp"

namespace larder::server {

using Listeners = std::vector<std::unique_ptr<net::Listener>>;

// Binds all that the options name. Throws.
Listeners bind_listeners(const options::Options& options, net::Tls* tls);
// Likewise for --http.
Listeners bind_http_listeners(const options::Options& options);

// Logs the addresses, and writes the ports to $MEMCACHED_PORT_FILENAME as memcached does.
void announce_listeners(const options::Options& options, const Listeners& listeners);

}  // namespace larder::server
