#include "kit/net/address.hpp"

#include <algorithm>
#include <cctype>

#include "common/numbers.hpp"

namespace larder::kit {

std::optional<Address> Address::parse(std::string_view text, uint16_t default_port) {
  const bool has_brackets = text.starts_with('[');
  const size_t end = text.find(has_brackets ? ']' : ':');
  if (has_brackets && end == std::string_view::npos) return std::nullopt;
  const std::string_view host = has_brackets ? text.substr(1, end - 1) : text.substr(0, end);
  text.remove_prefix(host.size() + (has_brackets ? 2 : 0));
  const auto belongs = [](unsigned char c) {
    return std::isalnum(c) != 0 || std::string_view(".-_:%").find(c) != std::string_view::npos;
  };
  if (host.empty() || !std::ranges::all_of(host, belongs)) return std::nullopt;
  if (text.empty()) return Address{std::string(host), default_port};
  const uint16_t port = parse_number<uint16_t>(text.substr(1)).value_or(0);
  if (text[0] != ':' || port == 0) return std::nullopt;
  return Address{std::string(host), port};
}

std::string Address::text() const {
  const bool is_ipv6 = host.find(':') != std::string::npos;
  return (is_ipv6 ? '[' + host + ']' : host) + ':' + std::to_string(port);
}

Resolution resolve(const Address& address, bool only_numbers) {
  if (address.host.find('/') != std::string::npos) return {{SocketAddress::of_path(address.host)}};
  return resolve_host(address.host.c_str(), address.port, only_numbers ? AI_NUMERICHOST : 0);
}

}  // namespace larder::kit
