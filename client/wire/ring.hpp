#pragma once

#include <compare>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "larder/client/options.hpp"

namespace larder::client {

// As parse_servers() reads it, with the weight.
std::string entry_of(const Endpoint& server);

// Places keys on servers exactly as libmemcached's weighted ketama does. Immutable.
class Ring {
 public:
  explicit Ring(std::span<const Endpoint> servers);

  // An index into `servers`.
  [[nodiscard]] size_t locate(std::string_view key) const {
    return points_.empty() ? 0 : search(key);
  }

 private:
  struct Point {
    uint32_t hash;
    uint32_t server;

    auto operator<=>(const Point&) const = default;
  };

  [[nodiscard]] size_t search(std::string_view key) const;

  std::vector<Point> points_;  // Sorted. Empty for a single server.
};

}  // namespace larder::client
