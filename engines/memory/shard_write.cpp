// How records enter a shard's log and index, and leave them.
#include "memory/shard.hpp"

namespace larder::memory {
namespace {

// What an item takes of the ration, with its share of the index.
size_t rationed_bytes(size_t item_bytes) {
  constexpr size_t kIndexBytes = 8;
  return item_bytes + kIndexBytes;
}

// At most: one chunk may be cut in two at the end of a segment.
size_t chunked_bytes(size_t value_bytes) {
  if (value_bytes == 0) return 0;
  return value_bytes + (value_bytes / Record::kMaxChunkValueBytes + 2) * Record::kChunkHeaderBytes;
}

}  // namespace

// Returns no record, and changes nothing, if that takes a block and there is none, or if the ration
// forbids it. The latter sets the status.
Record Shard::write(const Index::Entry& old, const Draft& draft, Time time, larder_op& op) {
  if (old.record && try_overwrite(old.record, draft, time)) return old.record;

  const size_t value_bytes = draft.fields.item.value_bytes;
  const bool is_spread = value_bytes > Record::kMaxInlineBytes;
  const size_t bytes = Record::bytes_for(draft.key.size(), draft.fields);
  const size_t item_bytes = bytes + (is_spread ? value_bytes : 0);
  if (!commons_.ration.allows(rationed_bytes(item_bytes),
                              old.record ? rationed_bytes(old.record.item_bytes()) : 0)) {
    op.status = LARDER_NO_SPACE;
    return {};
  }
  if (old.record && op.kind == LARDER_OP_TOUCH) note_use(old.record, draft.hash, true);
  const Queue queue = queue_for(old.record, draft.hash, band_of(item_bytes));
  const size_t front_bytes = is_spread ? value_bytes - Blob::share_of(value_bytes) : 0;
  const size_t blocks = (log_.room(queue) >= bytes + chunked_bytes(front_bytes) ? 0 : 1) +
                        (!old.record && index_.must_grow_for(draft.hash) ? 1 : 0);
  if (blocks != 0 && !supply_.ensure(blocks)) return {};

  const Log::Opening opening{time.now, commons_.policy.now()};
  const Record record = Record::write_item(log_.append(queue, bytes, opening), draft.key,
                                           draft.fields, draft.front, draft.blob);
  write_chunks(record, queue, {draft.front, front_bytes}, opening);
  settle(record, time);
  commons_.ration.take(rationed_bytes(item_bytes));
  note_arrival(record, draft.hash, queue, !old.record);
  if (old.record) {
    index_.replace(old, record);
    release(old.record);
  } else {
    index_.insert(draft.hash, record);
  }
  return record;
}

// An item of the same size takes the old one's place, and leaves no hole.
bool Shard::try_overwrite(Record old, const Draft& draft, Time time) {
  const size_t bytes = Record::bytes_for(draft.key.size(), draft.fields);
  const size_t value_bytes = draft.fields.item.value_bytes;
  const size_t spread_bytes = value_bytes > Record::kMaxInlineBytes ? value_bytes : 0;
  if (old.bytes() != bytes || old.item_bytes() != bytes + spread_bytes) return false;

  const Standing standing = old.standing();
  const unsigned stamp = old.stamp();
  if (spread_bytes == 0) {
    Record::write_item(old.address(), draft.key, draft.fields, draft.front, nullptr);
  } else {
    if (Blob* blob = old.blob()) blob->disown(supply_);
    old.overwrite_spread(draft.key, draft.fields, draft.front, draft.blob);
  }
  old.set_use(standing, stamp);
  if (stamp != commons_.policy.now()) note_use(old, draft.hash, false);
  log_.note_expiry(old, old.expires_at(time));
  return true;
}

Queue Shard::queue_for(Record old, uint64_t hash, unsigned band) const {
  // With nothing to choose between, one queue leaves the fewest segments part full.
  if (commons_.host.may_evict == 0) return queue_of(Stage::kMain, 0);
  if (old) return queue_of(old.standing() == Standing::kNew ? Stage::kUnasked : Stage::kMain, band);
  if (!misses_.contains(hash)) return queue_of(Stage::kUnasked, band);
  return queue_of(ghost_.contains(hash) ? Stage::kMain : Stage::kAsked, band);
}

// Chunks fill a segment to its end. Compaction cannot pack them so tightly again, so a cache that
// may not evict leaves that gap from the start.
void Shard::write_chunks(Record item, Queue queue, std::string_view front, Log::Opening opening) {
  const size_t least_room = commons_.host.may_evict != 0 ? 2 * Record::kChunkHeaderBytes : SIZE_MAX;
  for (Record previous = item; !front.empty();) {
    const size_t room = log_.room(queue) >= least_room ? log_.room(queue) : kBlockBytes;
    const std::string_view piece =
        front.substr(0, std::min(Record::kMaxChunkValueBytes, room - Record::kChunkHeaderBytes));
    char* at = log_.append(queue, Record::kChunkHeaderBytes + piece.size(), opening);
    previous = Record::write_chunk(at, previous, piece);
    front.remove_prefix(piece.size());
  }
}

// Tells the log about an item that has just arrived in a segment.
void Shard::settle(Record record, Time time) {
  // One that is born expired is left for a second, as memcached leaves it.
  const int64_t expires_at = record.expires_at(time);
  if (expires_at != 0) log_.note_expiry(record, expires_at > time.now ? expires_at : time.now + 2);
  if (record.blob() != nullptr) log_.segment_of(record).has_blobs = true;
}

// Frees all that an item holds, once the index no longer leads to it.
void Shard::release(Record record) {
  note_departure(record);
  commons_.ration.give(rationed_bytes(record.item_bytes()));
  if (record.is_spread()) {
    for (Record chunk = record.next_chunk(); chunk;) {
      log_.kill(std::exchange(chunk, chunk.next_chunk()));
    }
    if (Blob* blob = record.blob()) blob->disown(supply_);
  }
  log_.kill(record);
}

void Shard::erase(uint64_t hash, const Index::Entry& entry) {
  index_.erase(hash, entry);
  release(entry.record);
}

void Shard::expire(uint64_t hash, const Index::Entry& entry) {
  ++events_.reclaimed;
  if (!entry.record.was_fetched()) ++events_.expired_unfetched;
  commons_.policy.note_removal(hash);
  erase(hash, entry);
}

}  // namespace larder::memory
