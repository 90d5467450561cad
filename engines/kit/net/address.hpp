#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/socket_address.hpp"

namespace larder::kit {

struct Address {
  std::string host;  // a name or a number, with no brackets; or the path of a unix socket
  uint16_t port = 0;

  // From host, host:port, [IPv6] or [IPv6]:port.
  static std::optional<Address> parse(std::string_view text, uint16_t default_port);
  std::string text() const;
  bool operator==(const Address&) const = default;
};

// Blocks for as long as the name servers take, unless `only_numbers` is set. Throws
// std::runtime_error for a path that is too long.
Resolution resolve(const Address& address, bool only_numbers);

}  // namespace larder::kit
