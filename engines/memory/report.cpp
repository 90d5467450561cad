// The memory engine's statistics.
#include "memory/store.hpp"

namespace larder::memory {
namespace {

struct Census : Events {
  uint64_t items, compressed_items, index_blocks, ghost_blocks, oldest_item_age;
};

Census census_of(Shard& shard, uint64_t items_below, int64_t now) {
  const Items& items = shard.items();
  const Segment* oldest = items.holdings().items.get() != 0 ? items.log().oldest() : nullptr;
  return {
      shard.events(),
      items.holdings().items.get() + items_below,
      items.compressed_count(),
      items.index().table_count(),
      shard.uses().ghost().block_count(),
      oldest != nullptr ? static_cast<uint64_t>(std::max<int64_t>(now - oldest->opened_at, 0)) : 0};
}

}  // namespace

void Store::report(Batch batch, larder_op& op) {
  if (key_of(op) == Footprint::kGroup) return compressor_.report_footprint(batch);
  const bool resets = key_of(op) == "reset";
  if (!resets && op.key_bytes != 0) {
    op.status = LARDER_NOT_FOUND;
    return;
  }
  std::vector<Census> censuses;
  for (const auto& shard : shards_) {
    Visit visit(Time::of(batch));
    visit.enter(*shard);
    const uint64_t below = commons_.lower ? commons_.lower->item_count(censuses.size()) : 0;
    censuses.push_back(census_of(*shard, below, batch.now()));
    if (resets) shard->events() = {};
  }
  if (resets) return commons_.reserves.reset_counts();

  const auto sum = [&](std::string_view name, uint64_t Census::* member, uint64_t unit = 1) {
    uint64_t total = 0;
    for (const Census& census : censuses) total += census.*member;
    batch.emit_stat(name, total * unit);
  };
  const auto greatest = [&](std::string_view name, uint64_t Census::* member) {
    batch.emit_stat(name, std::ranges::max(censuses, {}, member).*member);
  };
  const Shards::Totals totals = shards_.totals();
  sum("curr_items", &Census::items);
  batch.emit_stat("bytes", totals.bytes);
  batch.emit_stat("compression_logical_bytes", totals.raw_bytes);
  batch.emit_stat("compression_stored_bytes", totals.bytes);
  sum("compression_items", &Census::compressed_items);
  sum("compression_reads", &Census::decompressions);
  sum("compression_made_raw", &Census::items_made_raw);
  compressor_.report(batch);
  commons_.reserves.report(batch);
  sum("hash_bytes", &Census::index_blocks, kBlockBytes);
  sum("ghost_bytes", &Census::ghost_blocks, kBlockBytes);
  greatest("oldest_item_age", &Census::oldest_item_age);
  greatest("evicted_time", &Census::evicted_time);
  sum("total_items", &Census::total_items);
  sum("evictions", &Census::evictions);
  sum("evicted_unfetched", &Census::evicted_unfetched);
  sum("evicted_active", &Census::evicted_active);
  sum("evicted_nonzero", &Census::evicted_nonzero);
  sum("reclaimed", &Census::reclaimed);
  sum("expired_unfetched", &Census::expired_unfetched);
  sum("get_expired", &Census::get_expired);
  sum("segments_compacted", &Census::segments_compacted);
  sum("segments_swept", &Census::segments_swept);
  sum("segments_judged", &Census::segments_judged);
  batch.emit_stat("total_malloced", commons_.arena.used_blocks() * kBlockBytes);
  batch.emit_stat("capacity_bytes", commons_.policy.memory_bytes());
  batch.emit_stat("tracks_reads", 1U);
  batch.emit_stat("shards", shards_.size());
}

}  // namespace larder::memory
