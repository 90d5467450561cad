#pragma once

#include <sys/socket.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace larder::kit {

struct Address {
  std::string host;  // a name or a number, with no brackets; or the path of a unix socket
  uint16_t port = 0;

  // From host, host:port, [IPv6] or [IPv6]:port.
  static std::optional<Address> parse(std::string_view text, uint16_t default_port);
  std::string text() const;
  bool operator==(const Address&) const = default;
};

struct SocketAddress {
  sockaddr_storage storage{};
  socklen_t bytes = 0;

  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }
  std::string numeric_host() const;
};

struct Resolution {
  std::vector<SocketAddress> addresses;
  std::string failure;  // if there are none
};

// Blocks for as long as the name servers take, unless `only_numbers` is set.
Resolution resolve(const Address& address, bool only_numbers);

}  // namespace larder::kit
