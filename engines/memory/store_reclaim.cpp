// Finding memory: first what is flushed or expired, then dead space, and last by evicting. Any
// shard may pay for any other's write.
#include "memory/store.hpp"

namespace larder::memory {

uint32_t Store::fill(Room& room, Time time) {
  if (!room.is_admitted()) return shortage(true);
  for (Effort effort; room.lacks_blocks();) {
    if (const std::optional<Block> block = commons_.arena.take()) {
      room.add(*block);
      effort.add_block();
    } else if (!reclaim(0, time, effort) && !commons_.ration.impose(room.held_blocks())) {
      return shortage(room.has_rivals());
    }
  }
  return LARDER_OK;
}

// Without evictions, what clients hold is live or about to be, so waiting for them is of no use.
uint32_t Store::shortage(bool has_rivals) const {
  return has_rivals && commons_.host.may_evict != 0 ? LARDER_WAIT : LARDER_NO_SPACE;
}

// One step. False if nothing more can be freed.
bool Store::reclaim(size_t near_shard, Time time, Effort& effort) {
  const bool may_evict = commons_.host.may_evict != 0;
  const bool is_patient = effort.haste() == Haste::kNone || !may_evict;
  if (is_patient && free_stale(near_shard, time, effort)) return true;
  if (compact(near_shard, time, effort)) return true;
  if (!may_evict) return false;
  effort.add_survey();
  const std::optional<Policy::Sentence> sentence = commons_.policy.choose(
      effort.haste(), std::exchange(effort.judged_bytes, 0), effort.barren_bands(shards_.size()));
  if (!sentence) return free_stale(near_shard, time, effort);
  Visit visit(time);
  Shard& shard = visit.enter(*shards_[sentence->shard]);
  const uint64_t evictions = shard.events().evictions;
  shard.judge(*sentence, time, effort);
  effort.add_sentence(sentence->queue, shard.events().evictions != evictions);
  return true;
}

bool Store::free_stale(size_t near_shard, Time time, Effort& effort) {
  for (size_t step = 0; step < shards_.size(); ++step) {
    Shard& shard = *shards_[near_shard ^ step];
    if (shard.has_stale(time.now) && Visit(time).enter(shard).free_stale(time, effort)) return true;
  }
  return false;
}

bool Store::compact(size_t near_shard, Time time, Effort& effort) {
  for (size_t step = 0; step < shards_.size(); ++step) {
    Shard& shard = *shards_[near_shard ^ step];
    const unsigned dead_tiers = commons_.host.may_evict == 0     ? 0
                                : effort.haste() != Haste::kNone ? Log::kTiers / 2
                                                                 : shard.tolerated_dead_tiers();
    if (shard.has_sparse(dead_tiers) &&
        Visit(time).enter(shard).compact(dead_tiers, time, effort)) {
      return true;
    }
  }
  return false;
}

bool Store::tidy(Time time) {
  bool worked = false;
  for (size_t number = 0; number < shards_.size(); ++number) {
    Effort effort;
    {
      Visit visit(time);
      Shard& shard = visit.enter(*shards_[number]);
      if (!doubts_date(time.now)) worked |= shard.free_stale(time, effort);
    }
    // Each step has a fresh effort, which cannot tell the policy of the one before.
    effort.judged_bytes = kBlockBytes;
    if (commons_.arena.shrink()) worked |= reclaim(number, time, effort);
    worked |= commons_.arena.trim();
  }
  return worked;
}

}  // namespace larder::memory
