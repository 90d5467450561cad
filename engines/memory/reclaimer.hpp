#pragma once

#include "memory/items/room.hpp"
#include "memory/shards.hpp"

namespace larder::memory {

// Finds memory: first what is flushed or expired, then dead space, and last by evicting. Any shard
// may pay for any other's write. Thread-safe; the caller must hold no shard's lock.
class Reclaimer {
 public:
  Reclaimer(Commons& commons, const Shards& shards) : commons_(commons), shards_(shards) {}

  // Each does one bounded step, and is false if nothing more can be freed that way.
  bool reclaim(size_t near_shard, Time time, Effort& effort);
  bool free_stale(size_t near_shard, Time time, Effort& effort);

  // Gives the room all its blocks. Returns the status.
  uint32_t fill(Room& room, Time time);
  // The status of an operation for which there is no memory, where other clients may hold some.
  uint32_t shortage(bool has_rivals) const;

  // One bounded step of background work in each shard. False if there was none to do.
  bool tidy(Time time);
  // The policy learns in the background. Where a cache is filled many times a second, that falls
  // behind, and a request does it instead, unless another is at it.
  void keep_policy_current() {
    if (commons_.policy.unlearnt_ticks() >= kMostUnlearntTicks) learn();
  }

  // How often it has had to turn to eviction.
  uint64_t choices() const { return choices_.load(std::memory_order_relaxed); }

 private:
  static constexpr unsigned kMostUnlearntTicks = 2;

  bool evict(Time time, Effort& effort);
  bool compact(size_t near_shard, std::optional<unsigned> dead_tiers, Time time, Effort& effort);
  [[gnu::noinline]] void learn();

  Commons& commons_;
  const Shards& shards_;
  alignas(64) std::atomic<uint64_t> choices_{0};
  Published<uint64_t> audits_until_;
};

}  // namespace larder::memory
