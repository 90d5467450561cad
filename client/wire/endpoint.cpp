#include <algorithm>

#include "client/wire/failure.hpp"
#include "client/wire/text.hpp"
#include "larder/client/options.hpp"

namespace larder::client {
namespace {

Result<Endpoint> parse_endpoint(const std::string_view entry) {
  const auto refuse = [&](const char* why) {
    return invalid("server " + in_quotes(entry) + ": " + why);
  };
  if (entry.find("://") != std::string_view::npos) return refuse("write HOST:PORT, not a URL");
  Endpoint endpoint{.host = std::string(entry)};
  if (endpoint.is_unix()) return endpoint;

  std::string_view rest = entry;
  if (rest.starts_with('[')) {
    const size_t close = rest.find(']');
    if (close == std::string_view::npos) return refuse("the ] is missing");
    endpoint.host = rest.substr(1, close - 1);
    rest.remove_prefix(close + 1);
    if (!take_until(rest, ':').empty()) return refuse("a colon must follow the ]");
  } else if (rest.find("::") != std::string_view::npos || std::ranges::count(rest, ':') > 2) {
    return refuse("write an IPv6 address in brackets, as [::1]:11211");
  } else {
    endpoint.host = take_until(rest, ':');
  }
  if (entry.ends_with(':')) return refuse("a number must follow the colon");
  if (!rest.empty()) endpoint.port = parse_number<uint16_t>(take_until(rest, ':')).value_or(0);
  if (!rest.empty()) endpoint.weight = parse_number<uint32_t>(rest).value_or(0);
  if (endpoint.port == 0) return refuse("the port must be from 1 to 65535");
  if (endpoint.weight == 0) return refuse("the weight must be a whole number above 0");
  return endpoint;
}

}  // namespace

std::string Endpoint::name() const {
  if (is_unix()) return host;
  const bool ipv6 = host.find(':') != std::string::npos;
  return (ipv6 ? "[" + host + "]" : host) + ":" + std::to_string(port);
}

Result<std::vector<Endpoint>> parse_servers(std::string_view list) {
  std::vector<Endpoint> servers;
  while (!list.empty()) {
    const std::string_view entry = trimmed(take_until(list, ','));
    if (entry.empty()) continue;
    Result<Endpoint> endpoint = parse_endpoint(entry);
    if (!endpoint) return endpoint.error();
    servers.push_back(std::move(*endpoint));
  }
  return servers;
}

}  // namespace larder::client
