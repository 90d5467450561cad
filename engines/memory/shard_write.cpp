// How records enter a shard's log and index, and leave them.
#include "memory/shard.hpp"

namespace larder::memory {
namespace {

// What an item takes of the ration, with its share of the index.
size_t rationed_bytes(size_t item_bytes) {
  constexpr size_t kIndexBytes = 8;
  return item_bytes + kIndexBytes;
}

size_t front_bytes_of(const Fields& fields) {
  const size_t bytes = fields.stored_bytes();
  return bytes > Record::kMaxInlineBytes ? bytes - Blob::share_of(bytes) : 0;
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
  // Without evictions, a delete must make room for any other key of the same length.
  const bool may_share = commons_.host.may_evict != 0;
  StoredKey key = old.record  ? old.record.key()
                  : may_share ? keys_.shorten(draft.key, draft.pattern)
                              : StoredKey{};
  key.rest = draft.key.substr(key.shared_bytes);
  if (old.record && try_overwrite(old.record, key, draft, time)) return old.record;
  return write_anew(old, key, draft, time, op);
}

[[gnu::flatten]] Record Shard::write_anew(const Index::Entry& old, const StoredKey& key,
                                          const Draft& draft, Time time, larder_op& op) {
  const size_t item_bytes = Record::item_bytes_for(key, draft.fields);
  if (!commons_.ration.allows(rationed_bytes(item_bytes),
                              old.record ? rationed_bytes(old.record.held_bytes()) : 0)) {
    op.status = LARDER_NO_SPACE;
    return {};
  }
  if (old.record && op.kind == LARDER_OP_TOUCH) note_use(old.record, draft.hash, true);
  const Queue queue = queue_for(old.record, draft.hash, band_of(item_bytes));
  const Log::Place place{queue, time.now, commons_.policy.now()};
  const size_t index_blocks = !old.record && index_.must_grow_for(draft.hash) ? 1 : 0;
  if (!ensure_room(place, key, draft.fields, index_blocks)) return {};

  const Record record = append(key, draft, place, time);
  keys_.hold(key);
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
bool Shard::try_overwrite(Record old, const StoredKey& key, const Draft& draft, Time time) {
  const size_t bytes = Record::bytes_for(key, draft.fields);
  const size_t value_bytes = draft.fields.item.value_bytes;
  const size_t spread_bytes = value_bytes > Record::kMaxInlineBytes ? value_bytes : 0;
  if (old.bytes() != bytes || old.is_compressed() || old.held_bytes() != bytes + spread_bytes) {
    return false;
  }

  const Standing standing = old.standing();
  const unsigned stamp = old.stamp();
  if (spread_bytes == 0) {
    Record::write_item(old.address(), key, draft.fields, draft.front, nullptr);
  } else {
    if (Blob* blob = old.blob()) blob->disown(supply_);
    old.overwrite_spread(key, draft.fields, draft.front, draft.blob);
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

bool Shard::ensure_room(Log::Place place, StoredKey key, const Fields& fields, size_t more_blocks) {
  const size_t bytes = Record::bytes_for(key, fields) + chunked_bytes(front_bytes_of(fields));
  const size_t blocks = (log_.room(place) >= bytes ? 0 : 1) + more_blocks;
  return blocks == 0 || supply_.ensure(blocks);
}

Record Shard::append(StoredKey key, const Form& form, Log::Place place, Time time) {
  char* at = log_.append(place, Record::bytes_for(key, form.fields));
  const Record record = Record::write_item(at, key, form.fields, form.front, form.blob);
  if (record.is_spread()) write_chunks(record, {form.front, front_bytes_of(form.fields)}, place);
  settle(record, time);
  commons_.ration.take(rationed_bytes(record.held_bytes()));
  if (record.is_compressed()) count_compressed(record, 1);
  return record;
}

// Chunks fill a segment to its end. Compaction cannot pack them so tightly again, so a cache that
// may not evict leaves that gap from the start.
void Shard::write_chunks(Record item, std::string_view front, Log::Place place) {
  const size_t least_room = commons_.host.may_evict != 0 ? 2 * Record::kChunkHeaderBytes : SIZE_MAX;
  for (Record previous = item; !front.empty();) {
    const size_t room = log_.room(place) >= least_room ? log_.room(place) : kBlockBytes;
    const std::string_view piece =
        front.substr(0, std::min(Record::kMaxChunkValueBytes, room - Record::kChunkHeaderBytes));
    char* at = log_.append(place, Record::kChunkHeaderBytes + piece.size());
    previous = Record::write_chunk(at, previous, piece);
    front.remove_prefix(piece.size());
  }
}

// `hash` is for an item, and not a chunk.
void Shard::move(Record record, uint64_t hash, Log::Place place, Time time) {
  const Record copy = record.copy_to(log_.append(place, record.bytes()));
  if (!record.is_chunk()) {
    settle(copy, time);
    index_.replace(index_.find(hash, record), copy);
  }
  log_.kill(record);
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
  keys_.release(record.key());
  free_form(record);
}

void Shard::free_form(Record record) {
  commons_.ration.give(rationed_bytes(record.held_bytes()));
  if (record.is_compressed()) count_compressed(record, -1);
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
