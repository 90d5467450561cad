#pragma once

#include <array>

#include "memory/eviction/policy.hpp"
#include "memory/eviction/reserves.hpp"
#include "memory/items/arena.hpp"

namespace larder::memory {

// For each segment, one item that stands for its least dense part. Hits seldom change this, so it
// may be out of date, and the evictor looks before it acts.
//
// A segment's entry is changed under its shard's lock. `draw` takes none.
class Candidates {
 public:
  struct Choice {
    size_t shard;
    Block block;
    float rival_density;  // of the next best
  };

  // The outcome of drawing some segments at random.
  struct Draw {
    std::array<Choice, 2> least;  // the least dense, in order
    size_t count = 0;             // of those; 0 if no item may be evicted
    Choice audit;                 // any one, with the least dense as its rival
  };

  Candidates(const Arena& arena, const Policy& policy, const Reserves& reserves)
      : arena_(arena), policy_(policy), reserves_(reserves), entries_(arena.capacity_blocks()) {}

  // The block becomes a segment, with no item yet.
  void open(Block block, size_t shard, unsigned reserve);
  void close(Block block) { entries_[block].set({}); }
  bool is_segment_of(size_t shard, Block block) const;
  float density_of(Block block) const {
    const Entry entry = entries_[block].get();
    return entry.number != 0 ? policy_.density(entry.mark(), entry.number) : 0;
  }

  // With 0 bytes, it has no item.
  void set(Block block, Mark mark, size_t item_bytes);
  // The same, if this item is less dense than the one there.
  void offer(Block block, Mark mark, size_t item_bytes);
  // The block holds part of a large value, whose record is in `segment`. So a segment is drawn as
  // often as its items have blocks.
  void refer(Block block, Block segment);

  Draw draw(uint64_t seed) const;

 private:
  static constexpr uint64_t kMostBytes = (1 << 28) - 1;
  enum Kind : uint8_t { kNothing, kSegment, kReference };

  struct Entry {
    Mark mark() const { return {static_cast<History>(history), static_cast<unsigned>(stamp)}; }

    uint64_t number : 28;  // the item's bytes, or the block referred to
    uint64_t history : 3;
    uint64_t stamp : 10;
    uint64_t kind : 2;
    uint64_t reserve : 7;
    uint64_t shard : 14;
  };

  const Arena& arena_;
  const Policy& policy_;
  const Reserves& reserves_;
  Mapping<Published<Entry>> entries_;
};

}  // namespace larder::memory
