#pragma once

#include "memory/commons.hpp"
#include "memory/eviction/ghost.hpp"
#include "memory/eviction/recent_misses.hpp"
#include "memory/items/record.hpp"

namespace larder::memory {

// Keeps the marks of one shard's items, and tells the policy of their use. A hit changes its item
// at most once in a tick, and moves nothing. Needs the shard's lock.
class Uses {
 public:
  Uses(Commons& commons, Supply& supply) : commons_(commons), ghost_(supply) {}

  void note_hit(Record record, uint64_t hash, size_t item_bytes) {
    if (record.has_mark({History::kHitOften, commons_.policy.now()})) return;
    note_new_hit(record, hash, item_bytes);
  }
  void note_miss(uint64_t hash) {
    misses_.remember(hash);
    commons_.policy.note_miss(hash);
  }
  // The item has a new value in the same place.
  void note_overwrite(Record record, uint64_t hash) {
    const Mark mark{after_write(record.mark().history), commons_.policy.now()};
    if (!record.has_mark(mark)) note_new_overwrite(record, hash, mark);
  }

  // For an item that is about to be stored. `old` is the one that it replaces, or null.
  History history_for(Record old, uint64_t hash) const;
  // Once it has room.
  Mark note_arrival(uint64_t hash, History history, size_t item_bytes, bool is_new_key);

  Ghost& ghost() { return ghost_; }
  const Ghost& ghost() const { return ghost_; }

 private:
  void note_new_hit(Record record, uint64_t hash, size_t bytes);
  [[gnu::noinline]] void note_new_overwrite(Record record, uint64_t hash, Mark mark);
  void spend(size_t sixteenths);

  Commons& commons_;
  size_t spent_ = 0;  // sixteenths of a byte, by which the policy's time has yet to pass
  Ghost ghost_;
  RecentMisses misses_;
};

}  // namespace larder::memory
