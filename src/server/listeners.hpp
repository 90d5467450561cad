#pragma once

#include <memory>
#include <vector>

#include "net/listener.hpp"
#include "net/tls.hpp"
#include "options/options.hpp"
#include "server/inherited.hpp"

namespace larder::server {

using Listeners = std::vector<std::unique_ptr<net::Listener>>;

// One place that the options name. A host name may stand for several addresses.
struct Place {
  net::Transport transport;
  std::vector<net::Address> addresses;
  options::ListenSpec spec;
};

// All of them but that of --http, and at least one. Binds nothing. Throws.
std::vector<Place> places_to_listen(const options::Options& options);
// Empty without --http.
std::vector<net::Address> http_addresses(const options::Options& options);

// Binds those places, unless `inherited` has sockets for the cache, which it then takes. Throws.
Listeners bind_listeners(const options::Options& options, net::Tls* tls,
                         std::vector<InheritedSocket>& inherited);
// Likewise for --http.
Listeners bind_http_listeners(const options::Options& options,
                              std::vector<InheritedSocket>& inherited);

// In a container, loopback is seldom what was meant.
void warn_of_default_address(const options::Options& options);

// Logs the addresses, and writes the ports to $MEMCACHED_PORT_FILENAME as memcached does.
void announce_listeners(const options::Options& options, const Listeners& listeners);

}  // namespace larder::server
