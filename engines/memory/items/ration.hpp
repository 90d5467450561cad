#pragma once

#include <algorithm>
#include <atomic>

#include "memory/items/arena.hpp"

namespace larder::memory {

// Without evictions, a full cache must still take as much as is deleted from it. The bytes that a
// delete frees are a hole in one shard, of no use to another until enough holes make a block. So a
// few blocks are held back while the cache fills. Once it is full they are let go, and from then on
// a write is admitted by the bytes that have been freed. Thread-safe.
class Ration {
 public:
  Ration(Arena& arena, size_t shards, bool may_evict)
      : arena_(arena), shards_(shards), is_needed_(!may_evict) {
    lift();
  }

  // Call when no block can be found. False if the ration was already in force.
  // `taken_blocks` are those that the caller has found, for a write that is yet to be admitted.
  bool impose(size_t taken_blocks = 0) {
    if (!is_needed_ || in_force_.exchange(true)) return false;
    spare_bytes_ = static_cast<int64_t>((arena_.free_blocks() + taken_blocks) * kBlockBytes);
    arena_.hold_back(0);
    return true;
  }

  void lift() {
    if (!is_needed_) return;
    arena_.hold_back(std::min(arena_.limit_blocks() / 100 + shards_, arena_.limit_blocks() / 8));
    in_force_ = false;
  }

  bool allows(size_t new_bytes, size_t old_bytes) const {
    return !in_force() || new_bytes <= old_bytes ||
           static_cast<int64_t>(new_bytes - old_bytes) <= spare_bytes_.load();
  }

  void take(size_t bytes) {
    if (in_force()) spare_bytes_ -= static_cast<int64_t>(bytes);
  }

  void give(size_t bytes) {
    if (!in_force()) return;
    const auto plenty = static_cast<int64_t>(arena_.limit_blocks() * kBlockBytes / 8);
    spare_bytes_ += static_cast<int64_t>(bytes);
    if (spare_bytes_ > plenty) lift();
  }

 private:
  bool in_force() const { return in_force_.load(std::memory_order_relaxed); }

  Arena& arena_;
  const size_t shards_;
  const bool is_needed_;
  std::atomic<bool> in_force_{false};
  alignas(64) std::atomic<int64_t> spare_bytes_{0};
};

}  // namespace larder::memory
