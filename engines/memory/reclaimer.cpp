#include "memory/reclaimer.hpp"

namespace larder::memory {

uint32_t Reclaimer::fill(Room& room, Time time) {
  if (!room.is_admitted()) return shortage(true);
  // Or all that is not reserved would be evicted in vain.
  const uint64_t protected_blocks = commons_.reserves.protected_bytes() / kBlockBytes;
  if (protected_blocks != 0 &&
      protected_blocks + room.block_count() > commons_.arena.limit_blocks() / 16 * 15) {
    return LARDER_NO_SPACE;
  }
  for (Effort effort; room.lacks_blocks();) {
    if (const std::optional<Block> block = commons_.arena.take()) {
      room.add(*block);
      effort.add_block();
    } else if (!reclaim(0, time, effort) && !commons_.ration.impose(room.held_blocks())) {
      return shortage(effort.must_wait || room.has_rivals());
    }
  }
  return LARDER_OK;
}

// Without evictions, what clients hold is live or about to be, so waiting for them is of no use.
uint32_t Reclaimer::shortage(bool has_rivals) const {
  return has_rivals && commons_.may_evict() ? LARDER_WAIT : LARDER_NO_SPACE;
}

bool Reclaimer::reclaim(size_t near_shard, Time time, Effort& effort) {
  if (commons_.may_evict()) {
    const bool is_patient = effort.haste() == Haste::kNone;
    if (is_patient && free_stale(near_shard, time, effort)) return true;
    if (compact(near_shard, is_patient ? std::nullopt : std::optional(Log::kTiers / 2), time,
                effort))
      return true;
    effort.must_wait = commons_.lower != nullptr && commons_.lower->is_behind();
    if (effort.must_wait) return false;
    if (evict(time, effort)) return true;
  }
  return free_stale(near_shard, time, effort) || compact(near_shard, 0, time, effort);
}

// A segment whose items were all hit and then left behind may have a candidate that still looks
// dense. So now and then one is audited at random, and for as long as that finds such segments.
bool Reclaimer::evict(Time time, Effort& effort) {
  constexpr unsigned kAuditSteps = 8;
  keep_policy_current();
  const uint64_t step = choices_.fetch_add(1, std::memory_order_relaxed);
  const Candidates::Draw draw = commons_.candidates.draw(step);
  if (draw.count == 0) return false;
  const auto evicts_from = [&](const Candidates::Choice& choice) {
    return Visit(time).enter(shards_[choice.shard]).evictor().judge(choice, time, effort);
  };
  const bool is_audit =
      effort.haste() == Haste::kNone && (step % kAuditSteps == 0 || step < audits_until_.get());
  if (is_audit && evicts_from(draw.audit)) {
    audits_until_.set(step + kAuditSteps);
  } else {
    // Half of the time the least dense only seemed so.
    std::ignore = std::ranges::any_of(std::span(draw.least).first(draw.count), evicts_from);
  }
  return true;
}

bool Reclaimer::free_stale(size_t near_shard, Time time, Effort& effort) {
  for (size_t step = 0; step < shards_.size(); ++step) {
    Shard& shard = shards_[near_shard ^ step];
    if (shard.items().log().has_stale(time.now) &&
        Visit(time).enter(shard).items().free_stale(time, effort)) {
      return true;
    }
  }
  return false;
}

// A segment of which more than `dead_tiers` are dead, or than its shard tolerates.
bool Reclaimer::compact(size_t near_shard, std::optional<unsigned> dead_tiers, Time time,
                        Effort& effort) {
  for (size_t step = 0; step < shards_.size(); ++step) {
    Shard& shard = shards_[near_shard ^ step];
    const unsigned tiers = dead_tiers.value_or(shard.items().tolerated_dead_tiers());
    if (shard.items().log().has_sparse(tiers) &&
        Visit(time).enter(shard).items().compact(tiers, time, effort)) {
      return true;
    }
  }
  return false;
}

bool Reclaimer::tidy(Time time) {
  if (commons_.policy.unlearnt_ticks() != 0) learn();
  bool worked = false;
  for (size_t number = 0; number < shards_.size(); ++number) {
    Effort effort;
    {
      Visit visit(time);
      Shard& shard = visit.enter(shards_[number]);
      if (time.now >= commons_.purges_from) worked |= shard.items().free_stale(time, effort);
    }
    if (commons_.arena.shrink()) worked |= reclaim(number, time, effort);
    worked |= commons_.arena.trim();
  }
  return worked;
}

void Reclaimer::learn() {
  const Shards::Totals totals = shards_.totals();
  const float stretch = static_cast<float>(totals.raw_bytes) / static_cast<float>(totals.bytes + 1);
  commons_.policy.learn(std::clamp(stretch, 1.0F, Policy::kMostStretch));
}

}  // namespace larder::memory
