#pragma once

#include <array>

#include "memory/commons.hpp"
#include "memory/items/effort.hpp"
#include "memory/items/index.hpp"
#include "memory/items/log.hpp"

namespace larder::memory {

// An item as it is to be stored.
struct Form {
  Fields fields;
  const char* front;  // the value, but for what is in the blob
  Blob* blob;
};

// What a shard holds. Any thread may read it.
struct Holdings {
  Published<uint64_t> items;
  Published<uint64_t> bytes;
  Published<uint64_t> raw_bytes;      // the same, were none compressed
  Published<uint64_t> movable_items;  // that are large enough for the layer below
};

// One shard's items: where they lie, and how they are found. It keeps the index, the log and the
// counts in step, and leaves it to others what to store or drop. Needs the shard's lock, but for
// the hints.
class Items {
 public:
  using Entry = Index::Entry;
  using Place = Log::Place;

  Items(Commons& commons, size_t shard, Events& events);
  ~Items();

  Entry find(uint64_t hash, std::string_view key) const { return index_.find(hash, key); }

  // The key as the next `add` is to store it.
  StoredKey shorten(std::string_view key, std::string_view pattern);
  // Puts an item in the place of one of the same shape, with the same mark. False if it differs.
  bool try_overwrite(Record old, const Form& form, Time time);
  // Under -M, whether the cache may grow by the difference. `old` may be null.
  bool is_affordable(size_t item_bytes, Record old) const;
  // Each is false if that takes a block and there is none.
  bool ensure_room(Place place, StoredKey key, const Fields& fields, size_t more_blocks = 0);
  bool ensure_room_to_move(Record record, Place place);
  // In the place of `old`, if that has a record. The room must have been ensured.
  Record add(uint64_t hash, const Entry& old, StoredKey key, const Form& form, Mark mark,
             Place place, Time time);
  // `hash` is for an item, and not a chunk.
  void move(Record record, uint64_t hash, Place place, Time time);
  [[gnu::noinline]] void erase(uint64_t hash, const Entry& entry);
  [[gnu::noinline]] void expire(uint64_t hash, const Entry& entry);
  // Takes no time: the segments are only set aside.
  void clear();

  // Each does one bounded step towards a free block, and is false if there is none to do.
  bool free_stale(Time time, Effort& effort);  // what is flushed or expired
  bool compact(unsigned dead_tiers, Time time, Effort& effort);
  // Empties a pinned segment that is not an open one.
  void evacuate(Segment& segment, Time time, Effort& effort);

  // These refresh the hints.
  void note_written(size_t bytes) {
    unpublished_bytes_ += bytes;
    if (unpublished_bytes_ >= kBlockBytes) publish_hints();
  }
  void note_evicted(size_t bytes) { lately_evicted_bytes_ += bytes; }

  Log& log() { return log_; }
  const Log& log() const { return log_; }
  Supply& supply() { return supply_; }
  const Keys& keys() const { return keys_; }
  uint64_t compressed_count() const { return compressed_items_; }
  bool uses_dictionary(size_t number) const { return dictionary_uses_[number] != 0; }

  // The hints.
  const Index& index() const { return index_; }
  const Holdings& holdings() const { return holdings_; }
  size_t bytes_to_prefetch() const { return bytes_to_prefetch_.get(); }
  // A segment with more dead tiers than this is worth compacting before anything is evicted.
  unsigned tolerated_dead_tiers() const { return tolerated_dead_tiers_.get(); }

 private:
  void write_chunks(Record item, std::string_view front, Place place);
  void settle(Record record, Time time);
  void count(Record record, int64_t sign);
  void release(Record record);
  void sweep(Segment& segment, Time time, Effort& effort);
  [[gnu::noinline]] void publish_hints();

  Commons& commons_;
  Events& events_;
  Published<size_t> bytes_to_prefetch_;  // of an item, before its length is known
  Published<unsigned> tolerated_dead_tiers_;
  // Other cores read the index without the lock, so it keeps off the lines that change.
  alignas(64) Supply supply_;
  Keys keys_;
  alignas(64) Index index_;

  alignas(64) Holdings holdings_;
  size_t unpublished_bytes_ = 0;
  size_t lately_written_bytes_ = 0;
  size_t lately_evicted_bytes_ = 0;
  Log log_;
  uint64_t compressed_items_ = 0;
  std::array<uint64_t, std::tuple_size_v<Dictionaries>> dictionary_uses_{};
  std::array<int64_t, Reserves::kMost + 1> reserved_bytes_{};
};

}  // namespace larder::memory
