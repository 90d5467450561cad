#include "http/reach.hpp"

#include <string>
#include <string_view>

namespace larder::http {
namespace {

// An IPv6 socket that also takes IPv4 shows such addresses behind a prefix.
std::string host_of(const net::Address& address) {
  constexpr std::string_view kMapped = "::ffff:";
  const std::string host = address.host();
  return host.starts_with(kMapped) && host.find('.') != host.npos ? host.substr(kMapped.size())
                                                                  : host;
}

bool is_loopback(std::string_view host) {
  return host.starts_with("127.") || host == "::1";
}

}  // namespace

bool could_connect(const Route& route, const net::Address& served, bool is_dual) {
  const std::string reached = host_of(route.to);
  if (is_loopback(reached) && is_loopback(host_of(route.from))) return true;
  const std::string host = host_of(served);
  const bool is_ipv4 = reached.find(':') == reached.npos;
  if (host == "::") return !is_ipv4 || is_dual;
  return host == "0.0.0.0" ? is_ipv4 : host == reached;
}

}  // namespace larder::http
