#include "larderctl/pool.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <random>

#include "client/wire/text.hpp"

namespace larder::ctl {
namespace {

// Addresses cannot tell: a server may have many, and two servers may share one database. So a key
// is left on one, and looked for on the others.
std::optional<size_t> find_twin(client::Cluster& target,
                                const std::vector<std::shared_ptr<client::Cluster>>& sources,
                                std::string_view prefix) {
  for (size_t i = 0; i < sources.size(); ++i) {
    if (sources[i]->endpoints().front().name() == target.endpoints().front().name()) return i;
  }
  std::random_device random;
  const std::string key = fmt::format("{}larderctl:{:x}{:x}", prefix, random(), random());
  client::Request marker = request_on(key, client::Verb::kAdd);
  marker.expiry = std::chrono::minutes(1);
  if (!target.execute(marker)) return std::nullopt;
  std::optional<size_t> twin;
  for (size_t i = 0; i < sources.size() && !twin; ++i) {
    const auto found = sources[i]->execute(request_on(key, client::Verb::kGet));
    if (found && found->status == client::Status::kHit) twin = i;
  }
  target.execute(request_on(key, client::Verb::kDelete));
  return twin;
}

}  // namespace

client::Client client_of(const Pool& pool) {
  return client::Client::create(pool.servers, pool.options).value();
}

std::shared_ptr<client::Cluster> cluster_of(const Pool& pool) {
  return client::Cluster::create(pool.servers, pool.options).value();
}

std::vector<std::shared_ptr<client::Cluster>> each_server_of(const Pool& pool) {
  // The list as a whole is checked too, for a server that is in it twice.
  cluster_of(pool);
  std::vector<std::shared_ptr<client::Cluster>> servers;
  servers.reserve(pool.servers.size());
  for (const client::Endpoint& endpoint : pool.servers) {
    servers.push_back(cluster_of({{endpoint}, pool.options}));
  }
  return servers;
}

// With other weights it is another pool, in which keys have other places.
bool is_same_pool(const Pool& source, const Pool& target, std::string_view prefix) {
  if (source.servers.size() != target.servers.size()) return false;
  const auto sources = each_server_of(source);
  return std::ranges::all_of(each_server_of(target), [&](const auto& server) {
    const std::optional<size_t> twin = find_twin(*server, sources, prefix);
    return twin && (sources.size() == 1 ||
                    source.servers[*twin].weight == server->endpoints().front().weight);
  });
}

client::Request request_on(std::string_view key, client::Verb verb) {
  return {.verb = verb, .key = key, .binary_key = client::needs_base64(key)};
}

}  // namespace larder::ctl
