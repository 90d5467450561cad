// Placement beside libmemcached's own. Neither side connects to anything.
#include <gtest/gtest.h>
#include <libmemcached/memcached.h>

#include <random>

#include "client/wire/ring.hpp"

namespace larder::client {
namespace {

void expect_same_placement(const std::vector<Endpoint>& servers) {
  const std::unique_ptr<memcached_st, void (*)(memcached_st*)> peer(memcached_create(nullptr),
                                                                    memcached_free);
  for (const Endpoint& server : servers) {
    if (server.is_unix()) {
      memcached_server_add_unix_socket_with_weight(peer.get(), server.host.c_str(), server.weight);
    } else {
      memcached_server_add_with_weight(peer.get(), server.host.c_str(), server.port, server.weight);
    }
  }
  memcached_behavior_set(peer.get(), MEMCACHED_BEHAVIOR_KETAMA_WEIGHTED, 1);
  const Ring ring(servers);
  for (size_t i = 0; i < 2000; ++i) {
    const std::string key = std::to_string(i) + std::string(i % 245, '\xe9');
    ASSERT_EQ(ring.locate(key), memcached_generate_hash(peer.get(), key.data(), key.size()))
        << "key " << i << " of " << servers.size() << " servers";
  }
}

TEST(Ring, MatchesLibmemcachedForEqualServers) {
  std::vector<Endpoint> servers;
  for (int count = 1; count <= 60; ++count) {
    servers.push_back({"cache-" + std::to_string(count) + ".invalid"});
    expect_same_placement(servers);
  }
}

TEST(Ring, MatchesLibmemcachedForAnyPortsAndWeights) {
  std::mt19937 random(1);
  for (int round = 0; round < 40; ++round) {
    std::vector<Endpoint> servers(2 + random() % 12);
    for (size_t i = 0; i < servers.size(); ++i) {
      servers[i] = {"cache-" + std::to_string(i) + ".invalid",
                    static_cast<uint16_t>(11210 + random() % 3),
                    static_cast<uint32_t>(1 + random() % (round % 2 == 0 ? 5 : 1000))};
    }
    expect_same_placement(servers);
  }
}

TEST(Ring, MatchesLibmemcachedForSocketsAndIpv6) {
  expect_same_placement({{"/run/a.sock"}, {"/run/b.sock"}, {"2001:db8::1"}, {"2001:db8::2", 1}});
}

}  // namespace
}  // namespace larder::client
