#include "larderctl/exporter.hpp"

#include <algorithm>

namespace larder::ctl {
namespace {

using Responses = std::vector<client::Result<client::Response>>;

Responses read_items(const KeySpool::Batch& batch, client::Verb verb) {
  std::vector<client::Request> requests;
  for (const ListedKey& listed : batch.keys) {
    const bool binary = verb == client::Verb::kPeek && client::needs_base64(listed.key);
    requests.push_back({.verb = verb, .key = listed.key, .binary_key = binary});
  }
  return batch.server->execute(requests);
}

bool lacks_meta_commands(const Responses& responses) {
  return std::ranges::any_of(responses, [](const auto& response) {
    return !response && response.error().code == client::ErrorCode::kUnsupported;
  });
}

// The server has gone past the damage, and can give the rest.
bool is_damage(const client::Error& error) {
  return error.message.find("SERVER_ERROR the stored data is damaged") != std::string::npos;
}

// A bad sector shows as an error of the disk.
bool is_item_damage(const client::Error& error) {
  return is_damage(error) || error.message.find("SERVER_ERROR disk I/O error") != std::string::npos;
}

// The first to read an invalidated item is chosen to recompute it. That is for a real client to do.
void decline_to_recompute(client::Cluster& server, const std::string& key, uint64_t cas) {
  server.execute({.verb = client::Verb::kInvalidate,
                  .key = key,
                  .number = cas,
                  .binary_key = client::needs_base64(key)});
}

}  // namespace

bool export_items(KeySpool& spool, Progress& progress, Casualties& casualties,
                  const std::function<void(Record&&)>& take) {
  for (const client::Error& error : spool.errors()) {
    if (!is_damage(error)) throw client::Exception(error);
    tell(error.message);
  }
  bool is_sound = spool.errors().empty();
  uint64_t done = 0;
  for (KeySpool::Batch batch = spool.next(); !batch.keys.empty(); batch = spool.next()) {
    const int64_t now = unix_time();
    Responses responses = read_items(batch, client::Verb::kPeek);
    // Before 1.6, memcached tells an item's expiry only in the listing.
    const bool classic = lacks_meta_commands(responses);
    if (classic) responses = read_items(batch, client::Verb::kGet);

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
      if (found.meta.won) decline_to_recompute(*batch.server, listed.key, found.item.cas);
      if (found.status != client::Status::kHit || found.meta.stale || is_reservation(found)) {
        continue;
      }
      if (!classic) listed.expires_at = found.meta.ttl_s < 0 ? 0 : now + found.meta.ttl_s;
      take({std::move(listed.key), std::move(found.item.value), found.item.flags,
            listed.expires_at});
    }
    done += responses.size();
    progress.show(done, done);
  }
  return is_sound;
}

}  // namespace larder::ctl
