// The memory engine's statistics.
#include "memory/store.hpp"

namespace larder::memory {

void Store::report(Batch batch, larder_op& op) {
  const bool resets = key_of(op) == "reset";
  if (!resets && op.key_bytes != 0) {
    op.status = LARDER_NOT_FOUND;
    return;
  }
  std::vector<Events> events;
  std::vector<Census> censuses;
  for (const auto& shard : shards_) {
    const std::lock_guard lock(*shard);
    shard->catch_up(batch.now());
    if (resets) shard->events() = {};
    events.push_back(shard->events());
    censuses.push_back(shard->census(batch.now()));
  }
  if (resets) return;

  const auto sum = [&](std::string_view name, const auto& parts, auto member, uint64_t unit = 1) {
    uint64_t total = 0;
    for (const auto& part : parts) total += part.*member;
    batch.emit_stat(name, total * unit);
  };
  const auto greatest = [&](std::string_view name, uint64_t Census::* member) {
    batch.emit_stat(name, std::ranges::max(censuses, {}, member).*member);
  };
  sum("curr_items", censuses, &Census::items);
  sum("bytes", censuses, &Census::bytes);
  sum("compression_logical_bytes", censuses, &Census::logical_bytes);
  sum("compression_stored_bytes", censuses, &Census::bytes);
  sum("compression_items", censuses, &Census::compressed_items);
  sum("compression_reads", events, &Events::decompressions);
  sum("compression_made_raw", events, &Events::items_made_raw);
  compressor_.report(batch);
  sum("hash_bytes", censuses, &Census::index_blocks, kBlockBytes);
  sum("ghost_bytes", censuses, &Census::ghost_blocks, kBlockBytes);
  sum("probation_bytes", censuses, &Census::probation_bytes);
  sum("main_bytes", censuses, &Census::main_bytes);
  greatest("oldest_item_age", &Census::oldest_item_age);
  greatest("evicted_time", &Census::evicted_time);
  sum("total_items", events, &Events::total_items);
  sum("evictions", events, &Events::evictions);
  sum("evicted_unfetched", events, &Events::evicted_unfetched);
  sum("evicted_active", events, &Events::evicted_active);
  sum("evicted_nonzero", events, &Events::evicted_nonzero);
  sum("reclaimed", events, &Events::reclaimed);
  sum("expired_unfetched", events, &Events::expired_unfetched);
  sum("get_expired", events, &Events::get_expired);
  sum("segments_compacted", events, &Events::segments_compacted);
  sum("segments_swept", events, &Events::segments_swept);
  sum("items_promoted", events, &Events::items_promoted);
  sum("ghost_hits", events, &Events::ghost_hits);
  batch.emit_stat("total_malloced", commons_.arena.used_blocks() * kBlockBytes);
  batch.emit_stat("capacity_bytes", limit_bytes_.load());
  batch.emit_stat("tracks_reads", 1U);
  batch.emit_stat("shards", shards_.size());
}

}  // namespace larder::memory
