#include "memory/eviction/uses.hpp"

namespace larder::memory {

void Uses::note_new_hit(Record record, uint64_t hash, size_t bytes) {
  const Mark old = record.mark();
  const Mark mark = after_read(old, commons_.policy.now());
  // Without writes, time must still pass until the items in use stand out from the rest.
  if (old.history != History::kHitOften) spend(bytes);
  if (mark == old) return;
  record.set_mark(mark);
  commons_.policy.note_use(hash, mark, bytes, mark.stamp != old.stamp);
  // The read that an item was written for is often its last. Its segment must then come forward.
  if (old.history == History::kWritten) {
    commons_.candidates.offer(commons_.arena.block_of(record.address()), mark, bytes);
  }
}

void Uses::note_new_overwrite(Record record, uint64_t hash, Mark mark) {
  const size_t bytes = record.item_bytes();
  record.set_mark(mark);
  commons_.policy.note_use(hash, mark, bytes, false);
  spend(bytes);
}

History Uses::history_for(Record old, uint64_t hash) const {
  if (old) return after_write(old.mark().history);
  if (!misses_.contains(hash)) return History::kWritten;
  const std::optional<History> before = ghost_.recall(hash);
  return before ? after_hit(*before) : History::kFilled;
}

Mark Uses::note_arrival(uint64_t hash, History history, size_t item_bytes, bool is_new_key) {
  if (is_new_key && history > History::kFilled) ghost_.forget(hash);
  spend(is_new_key ? 16 * item_bytes : item_bytes);
  const Mark mark{history, commons_.policy.now()};
  commons_.policy.note_use(hash, mark, item_bytes, false);
  return mark;
}

// All shards together hold back an eighth of a tick at most.
void Uses::spend(size_t sixteenths) {
  spent_ += sixteenths;
  if (spent_ << commons_.shard_bits >= 2 * commons_.policy.tick_bytes()) {
    commons_.policy.advance(std::exchange(spent_, 0) / 16);
  }
}

}  // namespace larder::memory
