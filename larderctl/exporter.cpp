#include "larderctl/exporter.hpp"

#include <algorithm>

namespace larder::ctl {
namespace {

// The server has gone past the damage, and can give the rest.
bool is_damage(const client::Error& error) {
  return error.message.find("SERVER_ERROR the stored data is damaged") != std::string::npos;
}

// A bad sector shows as an error of the disk.
bool is_item_damage(const client::Error& error) {
  return is_damage(error) || error.message.find("SERVER_ERROR disk I/O error") != std::string::npos;
}

// A key that moved when the pool changed is still on its former server, with its value of that day.
void drop_leftovers(KeySpool::Batch& batch, const client::Client& placement,
                    client::Cluster& pool) {
  const std::string here = batch.server->endpoints().front().name();
  const auto away = std::ranges::stable_partition(batch.keys, [&](const ListedKey& listed) {
    return placement.server_for(listed.key).name() == here;
  });
  const std::vector<ListedKey> strays(away.begin(), away.end());
  batch.keys.erase(away.begin(), away.end());
  const Look at_home = look_at(pool, strays, client::Verb::kInspect);
  for (size_t i = 0; i < strays.size(); ++i) {
    const auto& found = at_home.responses[i];
    if (!found || found->status != client::Status::kHit) batch.keys.push_back(strays[i]);
  }
}

}  // namespace

Look look_at(client::Cluster& servers, const std::vector<ListedKey>& keys, client::Verb verb) {
  const auto ask = [&](client::Verb with) {
    std::vector<client::Request> requests;
    requests.reserve(keys.size());
    for (const ListedKey& listed : keys) {
      const bool binary = with != client::Verb::kGet && client::needs_base64(listed.key);
      requests.push_back({.verb = with, .key = listed.key, .binary_key = binary});
    }
    return servers.execute(requests);
  };
  Look look{ask(verb)};
  look.is_classic = std::ranges::any_of(look.responses, [](const auto& response) {
    return !response && response.error().code == client::ErrorCode::kUnsupported;
  });
  if (look.is_classic) look.responses = ask(client::Verb::kGet);
  for (size_t i = 0; i < keys.size(); ++i) {
    // The first to read an invalidated item is chosen to recompute it. That is for a real client.
    if (!look.responses[i] || !look.responses[i]->meta.won) continue;
    client::Request decline = request_on(keys[i].key, client::Verb::kInvalidate);
    decline.number = look.responses[i]->item.cas;
    servers.execute(decline);
  }
  return look;
}

bool export_items(const Pool& pool, KeySpool& spool, Progress& progress, Casualties& casualties,
                  const std::function<void(Record&&)>& take) {
  for (const client::Error& error : spool.errors()) {
    if (!is_damage(error)) throw client::Exception(error);
    tell(error.message);
  }
  bool is_sound = spool.errors().empty();
  const client::Client placement = client_of(pool);
  const std::shared_ptr<client::Cluster> cluster = cluster_of(pool);
  uint64_t done = 0;
  for (KeySpool::Batch batch = spool.next(); !batch.keys.empty(); batch = spool.next()) {
    done += batch.keys.size();
    drop_leftovers(batch, placement, *cluster);
    const int64_t now = unix_time();
    auto [responses, classic] = look_at(*batch.server, batch.keys, client::Verb::kPeek);

    for (size_t i = 0; i < responses.size(); ++i) {
      ListedKey& listed = batch.keys[i];
      if (!responses[i]) {
        // Only a key that cannot be asked for, or is damaged, is left out. A failing server ends
        // the job, so that a dump with holes never displaces a good one.
        const client::Error& error = responses[i].error();
        if (is_item_damage(error)) {
          is_sound = false;
        } else if (error.code != client::ErrorCode::kInvalidArgument) {
          throw client::Exception(error);
        }
        casualties.add(listed.key, error.message);
        continue;
      }
      client::Response& found = *responses[i];
      if (found.status != client::Status::kHit || found.meta.stale || is_reservation(found)) {
        continue;
      }
      // Before 1.6, memcached tells an item's expiry only in the listing.
      if (!classic) listed.expires_at = found.meta.ttl_s < 0 ? 0 : now + found.meta.ttl_s;
      take({std::move(listed.key), std::move(found.item.value), found.item.flags,
            listed.expires_at});
    }
    progress.show(done, done);
  }
  return is_sound;
}

}  // namespace larder::ctl
