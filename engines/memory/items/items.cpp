#include "memory/items/items.hpp"

#include "memory/items/window.hpp"

namespace larder::memory {
namespace {

// What an item takes of the ration or a reserve, with its share of the index.
size_t charged_bytes(size_t item_bytes) {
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

Items::Items(Commons& commons, size_t shard, Events& events)
    : commons_(commons),
      events_(events),
      supply_(commons.arena),
      keys_(commons.hasher),
      index_(supply_, keys_, commons.shard_bits),
      log_(supply_, commons.segments.data(), commons.candidates, shard) {
  bytes_to_prefetch_.set(2 * 64);
  tolerated_dead_tiers_.set(1);
}

Items::~Items() {
  log_.discard_all();
  while (log_.free_discarded()) {
  }
}

// Without evictions, a delete must make room for any other key of the same length.
StoredKey Items::shorten(std::string_view key, std::string_view pattern) {
  return commons_.may_evict() ? keys_.shorten(key, pattern) : StoredKey{key};
}

bool Items::try_overwrite(Record old, const Form& form, Time time) {
  if (!old.has_shape_for(form.fields)) return false;
  if (Blob* blob = old.blob()) blob->disown(supply_);
  old.overwrite(form.fields, form.front, form.blob);
  if (form.blob != nullptr) settle(old, time);
  if (form.fields.item.expires_at != 0) log_.note_expiry(old, old.expires_at(time));
  return true;
}

bool Items::is_affordable(size_t item_bytes, Record old) const {
  return commons_.ration.allows(charged_bytes(item_bytes),
                                old ? charged_bytes(old.held_bytes()) : 0);
}

bool Items::ensure_room(Place place, StoredKey key, const Fields& fields, size_t more_blocks) {
  const size_t bytes = Record::bytes_for(key, fields) + chunked_bytes(front_bytes_of(fields));
  const size_t blocks = (log_.room(place) >= bytes ? 0 : 1) + more_blocks;
  return blocks == 0 || supply_.ensure(blocks);
}

bool Items::ensure_room_to_move(Record record, Place place) {
  return log_.room(place) >= record.bytes() || supply_.ensure(1);
}

Record Items::add(uint64_t hash, const Entry& old, StoredKey key, const Form& form, Mark mark,
                  Place place, Time time) {
  char* at = log_.append(place, Record::bytes_for(key, form.fields));
  const Record record = Record::write_item(at, key, form.fields, mark, form.front, form.blob);
  if (record.is_spread()) write_chunks(record, {form.front, front_bytes_of(form.fields)}, place);
  settle(record, time);
  keys_.hold(key);
  count(record, 1);
  if (old.record) {
    index_.replace(old, record);
    release(old.record);
  } else {
    index_.insert(hash, record);
  }
  return record;
}

// Chunks fill a segment to its end. Compaction cannot pack them so tightly again, so a cache that
// may not evict leaves that gap from the start.
void Items::write_chunks(Record item, std::string_view front, Place place) {
  const size_t least_room = commons_.may_evict() ? 2 * Record::kChunkHeaderBytes : SIZE_MAX;
  for (Record previous = item; !front.empty();) {
    const size_t room = log_.room(place) >= least_room ? log_.room(place) : kBlockBytes;
    const std::string_view piece =
        front.substr(0, std::min(Record::kMaxChunkValueBytes, room - Record::kChunkHeaderBytes));
    char* at = log_.append(place, Record::kChunkHeaderBytes + piece.size());
    previous = Record::write_chunk(at, previous, piece);
    front.remove_prefix(piece.size());
  }
}

void Items::move(Record record, uint64_t hash, Place place, Time time) {
  const Record copy = record.copy_to(log_.append(place, record.bytes()));
  if (!record.is_chunk()) {
    settle(copy, time);
    index_.replace(index_.find(hash, record), copy);
  }
  log_.kill(record);
}

// Makes known an item that has just arrived in a segment.
void Items::settle(Record record, Time time) {
  // One that is born expired is left for a second, as memcached leaves it.
  const int64_t expires_at = record.expires_at(time);
  if (expires_at != 0) log_.note_expiry(record, expires_at > time.now ? expires_at : time.now + 2);
  const Block block = commons_.arena.block_of(record.address());
  commons_.candidates.offer(block, record.mark(), record.item_bytes());
  if (const Blob* blob = record.blob()) {
    log_.segment_of(record).has_blobs = true;
    for (const Block part : blob->blocks()) commons_.candidates.refer(part, block);
  }
}

void Items::count(Record record, int64_t sign) {
  const size_t bytes = record.held_bytes();
  const size_t raw_bytes = record.item_bytes();
  holdings_.items += sign;
  holdings_.bytes += sign * bytes;
  holdings_.raw_bytes += sign * raw_bytes;
  if (commons_.lower != nullptr && bytes >= commons_.lower->least_item_bytes) {
    holdings_.movable_items += sign;
  }
  sign > 0 ? commons_.ration.take(charged_bytes(bytes))
           : commons_.ration.give(charged_bytes(bytes));
  if (record.is_compressed()) {
    compressed_items_ += sign;
    dictionary_uses_[record.compression().dictionary] += sign;
  }
  if (const unsigned reserve = reserve_of(log_.segment_of(record).stream)) {
    const int64_t change = sign * static_cast<int64_t>(charged_bytes(bytes));
    reserved_bytes_[reserve] += change;
    commons_.reserves.add_use(reserve, change);
  }
}

// Frees all that an item holds, once the index no longer leads to it.
void Items::release(Record record) {
  count(record, -1);
  keys_.release(record.key());
  if (record.is_spread()) {
    for (Record chunk = record.next_chunk(); chunk;) {
      log_.kill(std::exchange(chunk, chunk.next_chunk()));
    }
    if (Blob* blob = record.blob()) blob->disown(supply_);
  }
  log_.kill(record);
}

[[gnu::flatten]] void Items::erase(uint64_t hash, const Entry& entry) {
  index_.erase(hash, entry);
  release(entry.record);
}

void Items::expire(uint64_t hash, const Entry& entry) {
  ++events_.reclaimed;
  if (!entry.record.was_fetched()) ++events_.expired_unfetched;
  commons_.policy.note_removal(hash);
  erase(hash, entry);
}

void Items::clear() {
  events_.reclaimed += holdings_.items.get();
  holdings_.items.set(0);
  holdings_.bytes.set(0);
  holdings_.raw_bytes.set(0);
  holdings_.movable_items.set(0);
  index_.clear();
  keys_.clear();
  compressed_items_ = 0;
  dictionary_uses_ = {};
  for (unsigned reserve = 1; reserve <= commons_.reserves.count(); ++reserve) {
    commons_.reserves.add_use(reserve, -std::exchange(reserved_bytes_[reserve], 0));
  }
  log_.discard_all();
  commons_.ration.lift();
}

bool Items::free_stale(Time time, Effort& effort) {
  if (log_.free_discarded()) return true;
  Segment* segment = log_.due_for_sweep(time.now);
  if (segment != nullptr) sweep(*segment, time, effort);
  return segment != nullptr;
}

void Items::sweep(Segment& segment, Time time, Effort& effort) {
  int64_t first_expiry = INT64_MAX;
  int64_t last_expiry = 0;
  size_t walked = 0;
  Window expired([&](Record record, uint64_t hash) {
    effort.add_moved(1, 0);
    expire(hash, index_.find(hash, record));
  });
  log_.pin(segment);
  log_.for_each_live(segment, [&](Record record) {
    ++walked;
    const int64_t expires_at = record.is_chunk() ? 0 : record.expires_at(time);
    if (expires_at > time.now) {
      first_expiry = std::min(first_expiry, expires_at);
      last_expiry = std::max(last_expiry, expires_at);
    } else if (expires_at != 0) {
      const uint64_t hash = keys_.hash_of(record);
      expired.add(record, hash, index_.home_of(hash));
    }
  });
  expired.drain();
  // A segment with mixed TTLs is swept again after this share of its age.
  constexpr int64_t kResweepShare = 16;
  const int64_t not_before = time.now + (time.now - segment.opened_at) / kResweepShare;
  log_.schedule_sweep(segment, std::min(std::max(not_before, first_expiry), last_expiry));
  log_.unpin();
  effort.add_walked(walked);
  ++events_.segments_swept;
}

bool Items::compact(unsigned dead_tiers, Time time, Effort& effort) {
  Segment* segment = log_.emptiest(dead_tiers);
  if (segment == nullptr) return false;
  log_.pin(*segment);
  evacuate(*segment, time, effort);
  log_.unpin();
  return true;
}

[[gnu::flatten]] void Items::evacuate(Segment& segment, Time time, Effort& effort) {
  ++events_.segments_compacted;
  const Place place{stream_for_survivors(segment.stream), time.now};
  size_t moved = 0;
  effort.add_moved(0, segment.used_bytes - segment.dead_bytes);
  Window live([&](Record record, uint64_t hash) {
    ++moved;
    move(record, hash, place, time);
  });
  log_.for_each_live(segment, [&](Record record) {
    const uint64_t hash = record.is_chunk() ? 0 : keys_.hash_of(record);
    live.add(record, hash, index_.home_of(hash));
  });
  live.drain();
  effort.add_moved(moved, 0);
  effort.add_walked(0);
}

void Items::publish_hints() {
  log_.backlog().note_written(unpublished_bytes_);
  lately_written_bytes_ += std::exchange(unpublished_bytes_, 0);

  // Past this many, the hardware notices the stream by itself.
  constexpr size_t kMaxLines = 8;
  const size_t mean_bytes = holdings_.bytes.get() / (holdings_.items.get() + 1);
  const size_t bytes = 64 * std::min(mean_bytes / 64 + 2, kMaxLines);
  if (bytes != bytes_to_prefetch()) bytes_to_prefetch_.set(bytes);

  // A cache whose items all but fit copies up to 15 bytes for each one freed, so as to lose none.
  // One that must evict anyway gains little by that, and copies under two.
  constexpr size_t kMostTiers = Log::kTiers * 3 / 8;
  constexpr size_t kMemoryBytes = 2 << 20;
  const size_t tiers = std::min(1 + 12 * lately_evicted_bytes_ / lately_written_bytes_, kMostTiers);
  if (tiers != tolerated_dead_tiers()) tolerated_dead_tiers_.set(static_cast<unsigned>(tiers));
  if (lately_written_bytes_ > kMemoryBytes) {
    lately_written_bytes_ /= 2;
    lately_evicted_bytes_ /= 2;
  }
}

}  // namespace larder::memory
