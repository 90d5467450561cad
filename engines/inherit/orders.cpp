#include "inherit/orders.hpp"

#include <array>

#include "client/wire/text.hpp"
#include "inherit/listing.hpp"
#include "inherit/room.hpp"
#include "inherit/share.hpp"

namespace larder::inherit {
namespace {

std::string ailment_of(const OldServer& server) {
  if (server.is_finished) return "";
  return server.connection.fault().empty() ? server.trouble : server.connection.fault();
}

uint64_t writes_in(const Stats& stats) {
  uint64_t sum = 0;
  for (const char* name : {"cmd_set", "cmd_touch", "cmd_flush", "delete_hits", "delete_misses",
                           "incr_hits", "incr_misses", "decr_hits", "decr_misses"}) {
    sum += number_in(stats, name);
  }
  return sum;
}

// Each client's address, and the seconds since its last command: "10.0.0.7:40312=2 ...".
std::string clients_in(const Stats& connections, uint16_t own_port) {
  constexpr size_t kMaxBytes = 4000;
  std::multimap<uint64_t, std::string> by_idle_s;
  for (const auto& [name, address] : connections) {
    const std::string id = name.substr(0, name.find(':'));
    const bool is_client = name == id + ":addr" && connections.contains(id + ":listen_addr");
    if (!is_client || address.ends_with(':' + std::to_string(own_port))) continue;
    by_idle_s.emplace(number_in(connections, id + ":secs_since_last_cmd"), address);
  }
  std::string list;
  for (const auto& [idle_s, address] : by_idle_s) {
    if (list.size() < kMaxBytes) list += address + '=' + std::to_string(idle_s) + ' ';
  }
  return list;
}

}  // namespace

void report_progress(const Shared& shared, Batch batch) {
  const Stage stage = shared.stage;
  const uint64_t total = shared.keys_total;
  batch.emit_stat("inherit_stage", name_of(stage));
  batch.emit_stat("inherit_keys_total", total);
  batch.emit_stat("inherit_keys_seen",
                  stage == Stage::kDone ? total : std::min(shared.keys_seen.load(), total));
  batch.emit_stat("inherit_moved", shared.moved);
  batch.emit_stat("inherit_dropped", shared.dropped);
  batch.emit_stat("inherit_strays", shared.strays);
  batch.emit_stat("inherit_failures", shared.failures);
  if (stage != Stage::kDone)
    batch.emit_stat("inherit_ancestors", shared.id + shared.ancestors.get());
}

Task Orders::obey(Batch batch, larder_op& op) {
  std::string_view arguments = value_of(op);
  const std::string_view order = client::take_until(arguments, ' ');
  const bool has_share = Share::parse(arguments).has_value();
  std::string refusal;
  op.status = LARDER_OK;
  if (order == "survey" && arguments.empty()) {
    co_await survey(batch);
  } else if (order == "measure" && has_share) {
    co_await measure(batch, arguments, refusal);
  } else if (order == "begin" && has_share) {
    co_await begin(arguments, refusal);
  } else if (order == "give_up" && arguments.empty()) {
    co_await give_up();
  } else if (order != "status" || !arguments.empty()) {
    refusal = "there is no such order: use larderctl takeover";
  }
  if (!refusal.empty()) batch.emit_stat("refusal", refusal);
  report(batch);
}

void Orders::report(Batch batch) {
  report_progress(shared_, batch);
  batch.emit_stat("from", keeper_.record().from);
  batch.emit_stat("file", keeper_.path());
  if (!keeper_.record().share.empty()) batch.emit_stat("share", keeper_.record().share);
  if (!keeper_.rival().empty()) batch.emit_stat("rival", keeper_.rival());
  if (shared_.stage == Stage::kUnknown && keeper_.refusal() != nullptr) {
    batch.emit_stat("refusal", keeper_.refusal());
  }
  for (const OldServer& server : pool_) {
    if (!ailment_of(server).empty()) batch.emit_stat("ailment:" + server.name, ailment_of(server));
  }
}

Task Orders::survey(Batch batch) {
  for (OldServer& server : pool_) {
    Wait wait(shared_.scheduler);
    Stats stats;
    Stats connections;
    uint64_t own_writes = 0;
    server.connection.ask_stats(wait, "", stats);
    // Replies come in order, so this is of the same moment.
    server.connection.ask(wait, [&](const Reply*) {
      own_writes = server.own_writes;
      return true;
    }) += "mn\r\n";
    server.connection.ask_stats(wait, "conns", connections);
    co_await wait;
    if (stats.empty()) continue;
    batch.emit_stat("writes:" + server.name, writes_in(stats));
    batch.emit_stat("own_writes:" + server.name, own_writes);
    batch.emit_stat("clients:" + server.name,
                    clients_in(connections, server.connection.own_port()));
  }
}

// Looks for what no force can overcome, and for items from before.
Task Orders::inspect(std::string& refusal, bool& holds_items) {
  // A server that has just been stopped or replaced is no rival.
  co_await keeper_.tend();
  const kit::Time until = kit::steady_now() + Keeper::kRivalSilence + std::chrono::seconds(1);
  while (!keeper_.rival().empty() && kit::steady_now() < until &&
         !shared_.scheduler.is_stopping()) {
    co_await shared_.scheduler.sleep();
  }
  // Moving a key between two servers on one engine would only delete it. A key shows whether they
  // are.
  const std::string key = "larder:inherit:" + shared_.id;
  std::array ops{operation(LARDER_OP_PUT, key), operation(LARDER_OP_REMOVE, key)};
  ops[0].item.expires_at = shared_.now() + 60;
  co_await own_.run(std::span(ops).first(1));
  if (ops[0].status != LARDER_OK) refusal = "its engine does not take writes";
  Wait wait(shared_.scheduler);
  for (OldServer& server : pool_) {
    server.connection.ask(wait, [&](const Reply* reply) {
      if (reply != nullptr && reply->word == "HD") {
        refusal = "it shares its engine with " + server.name +
                  ", so there is nothing to move: remove --inherit";
      }
      return true;
    }) += "mg " + key + " u\r\n";
    server.connection.refresh(wait);
  }
  co_await wait;
  co_await own_.run(std::span(ops).last(1));
  if (!keeper_.rival().empty()) {
    refusal = "it shares its engine with " + keeper_.rival() +
              ", and only one of them may inherit: stop the others until the takeover is done";
  }

  std::string cursor;
  while (own_.supports(LARDER_OP_SCAN) && refusal.empty() && !holds_items) {
    std::array scan{operation(LARDER_OP_SCAN, cursor)};
    scan[0].amount = LARDER_MAX_BATCH_OPS;
    OwnEngine::Output listed;
    co_await own_.run(scan, &listed);
    if (scan[0].status != LARDER_OK) refusal = "its engine does not list its keys";
    holds_items = std::ranges::count(listed.keys, kRecordKey) < std::ssize(listed.keys);
    cursor = listed.value;
    if (cursor.empty()) break;
    co_await shared_.scheduler.sleep(kit::Duration::zero());
  }
}

Task Orders::measure(Batch batch, std::string_view share_text, std::string& refusal) {
  bool holds_items = false;
  co_await inspect(refusal, holds_items);
  const Share share = Share::parse(share_text).value_or(Share());
  Stats own_stats;
  co_await own_.read_stats(own_stats);
  uint64_t items = 0;
  uint64_t bytes = 0;
  uint64_t too_large = 0;
  uint64_t listed = 0;
  uint64_t misplaced = 0;
  for (const OldServer& server : pool_) {
    if (!refusal.empty()) co_return;
    uint64_t listed_bytes = 0;
    uint64_t share_bytes = 0;
    Listing listing;
    listing.visit = [&](std::string_view key, const larder_item& item) {
      const uint64_t item_bytes = key.size() + item.value_bytes + kItemOverheadBytes;
      ++listed;
      listed_bytes += item_bytes;
      misplaced += &pool_.holder_of(key) != &server ? 1 : 0;
      if (share.fate_of(key, server, pool_) != Share::Fate::kMoves) return;
      ++items;
      share_bytes += item_bytes;
      // Some versions of memcached do not list the flags, which they count in the size.
      too_large += item.value_bytes > shared_.host.max_value_bytes + 4 ||
                           !server.connection.facts.can_name(key)
                       ? 1
                       : 0;
    };
    co_await listing.run(shared_, server);
    const uint64_t needed = bytes_needed(server.connection.facts.stats, own_stats, listed_bytes);
    bytes += static_cast<uint64_t>(static_cast<double>(needed) * static_cast<double>(share_bytes) /
                                   static_cast<double>(listed_bytes + 1));
    if (!listing.failure.empty()) batch.emit_stat("ailment:" + server.name, listing.failure);
  }
  batch.emit_stat("holds_items", holds_items ? 1U : 0U);
  batch.emit_stat("misplaced_percent", misplaced * 100 / std::max<uint64_t>(listed, 1));
  batch.emit_stat("items", items);
  batch.emit_stat("bytes", bytes);
  batch.emit_stat("too_large", too_large);
}

Task Orders::begin(std::string_view share, std::string& refusal) {
  while (is_beginning_) co_await shared_.scheduler.sleep();
  if (shared_.stage != Stage::kPassing) co_return;
  is_beginning_ = true;
  bool holds_items = false;
  co_await inspect(refusal, holds_items);
  // What the engine holds is older than anything that clients have seen since.
  if (refusal.empty() && (holds_items || !own_.supports(LARDER_OP_SCAN)) &&
      own_.supports(LARDER_OP_FLUSH) && shared_.stage == Stage::kPassing) {
    std::array flush{operation(LARDER_OP_FLUSH, "")};
    if (holds_items)
      shared_.log.write(LARDER_LOG_WARNING, "deleting the items that the engine held before");
    co_await own_.run(flush);
    if (flush[0].status != LARDER_OK) refusal = "its engine could not be emptied";
  }
  if (refusal.empty()) {
    Record progress = keeper_.record();
    progress.stage = Stage::kMoving;
    progress.share = share;
    co_await keeper_.advance(progress);
    if (shared_.stage == Stage::kPassing)
      refusal = "its engine did not store the record of the takeover";
  }
  is_beginning_ = false;
}

Task Orders::give_up() {
  if (shared_.stage != Stage::kMoving) co_return;
  Record progress = keeper_.record();
  for (const OldServer& server : pool_) {
    if (ailment_of(server).empty()) continue;
    shared_.log.write(LARDER_LOG_WARNING, "giving up " + server.name + ": " + ailment_of(server));
    progress.finished.insert(server.name);
  }
  co_await keeper_.advance(progress);
}

}  // namespace larder::inherit
