#include "client/ring.hpp"

#include <algorithm>
#include <string>

#include "client/md5.hpp"

namespace larder::client {
namespace {

// Each digest gives four points. The sum is in single precision and in this order because
// libmemcached's is: its rounding gives each of 25 equal servers 39 digests, not 40.
uint32_t digest_count(uint32_t weight, uint64_t total_weight, size_t server_count) {
  constexpr float kPointsPerServer = 160;
  const float share = static_cast<float>(weight) / static_cast<float>(total_weight);
  return static_cast<uint32_t>(share * kPointsPerServer / 4 * static_cast<float>(server_count));
}

std::string label(const Endpoint& server) {
  const uint16_t port = server.is_unix() ? 0 : server.port;
  return port == Endpoint::kDefaultPort ? server.host : server.host + ":" + std::to_string(port);
}

}  // namespace

Ring::Ring(std::span<const Endpoint> servers) {
  if (servers.size() == 1) return;
  uint64_t total_weight = 0;
  for (const Endpoint& server : servers) total_weight += server.weight;
  for (uint32_t index = 0; index < servers.size(); ++index) {
    const std::string prefix = label(servers[index]) + "-";
    const uint32_t digests = digest_count(servers[index].weight, total_weight, servers.size());
    for (uint32_t digest = 0; digest < digests; ++digest) {
      for (const uint32_t hash : md5(prefix + std::to_string(digest))) {
        points_.push_back({hash, index});
      }
    }
  }
  std::sort(points_.begin(), points_.end());
}

size_t Ring::search(std::string_view key) const {
  const auto point =
      std::lower_bound(points_.begin(), points_.end(), md5(key)[0],
                       [](const Point& candidate, uint32_t hash) { return candidate.hash < hash; });
  return (point == points_.end() ? points_.front() : *point).server;
}

}  // namespace larder::client
