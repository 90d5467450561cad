#include "client/wire/ring.hpp"

#include <algorithm>
#include <string>

#include "client/wire/md5.hpp"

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

std::string entry_of(const Endpoint& server) {
  return server.is_unix() ? server.host : server.name() + ':' + std::to_string(server.weight);
}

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
  const uint32_t hash = md5(key)[0];
  // std::lower_bound without its branches, which a hash makes unpredictable.
  size_t first = 0;
  for (size_t count = points_.size(); count > 1; count -= count / 2) {
    first += points_[first + count / 2 - 1].hash < hash ? count / 2 : 0;
  }
  return points_[points_[first].hash < hash ? 0 : first].server;
}

}  // namespace larder::client
