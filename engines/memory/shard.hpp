#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <memory>
#include <string_view>

#include "larder/engine/batch.hpp"
#include "memory/compression/encoder.hpp"
#include "memory/compression/heat.hpp"
#include "memory/compression/parcel.hpp"
#include "memory/effort.hpp"
#include "memory/eviction/ghost.hpp"
#include "memory/eviction/policy.hpp"
#include "memory/eviction/recent_misses.hpp"
#include "memory/index.hpp"
#include "memory/log.hpp"
#include "memory/ration.hpp"
#include "memory/room.hpp"
#include "memory/spin_lock.hpp"

namespace larder::memory {

// What all shards use.
struct Commons {
  const larder_host& host;
  Arena arena;
  const unsigned shard_bits;
  const Mapping<Segment> segments{arena.capacity_blocks()};
  const Mapping<Queue> segment_queues{arena.capacity_blocks()};
  Hasher hasher{};
  // Until then, expired items go only when their memory is needed: the date is in doubt.
  std::atomic<int64_t> purges_from{0};
  Policy policy{arena, size_t{1} << shard_bits};
  Ration ration{arena, size_t{1} << shard_bits, host.may_evict != 0};
  Dictionaries dictionaries{};
  std::atomic<uint64_t> flushes{0};
  alignas(64) Pins pins{};
};

struct Events {
  uint64_t total_items, evictions, evicted_unfetched, evicted_active, evicted_nonzero;
  uint64_t reclaimed, expired_unfetched, get_expired;
  uint64_t segments_compacted, segments_swept, items_promoted, ghost_hits;
  uint64_t decompressions, items_made_raw;
};

struct Census {
  uint64_t items, bytes, index_blocks, ghost_blocks, probation_bytes, main_bytes;
  uint64_t oldest_item_age, evicted_time;
  uint64_t logical_bytes, compressed_items;
};

// The items whose hashes start with the same bits. Every member needs the lock unless it says not.
//
// An operation that needs a block when there is none has no effect and leaves its status
// LARDER_NOT_RUN. The caller then reclaims memory, perhaps in another shard, and tries again.
class alignas(64) Shard {
 public:
  // Statuses that the host never sees. A get of a compressed item may end in one of the first two,
  // and `finish_get` must then follow.
  static constexpr uint32_t kNeedsBlocks = 0x100, kIsToBecomeRaw = 0x101, kHasChanged = 0x102;

  Shard(Commons& commons, size_t number);
  ~Shard();

  void lock() { lock_.lock(); }
  void unlock() { lock_.unlock(); }
  // Call after locking: carries out a flush whose time has come.
  void catch_up(int64_t now) {
    if (flush_at_ != 0 && flush_at_ <= now) flush(0, now);
  }

  void get(Batch batch, larder_op& op, uint64_t hash, const Time& time);
  void touch(Batch batch, larder_op& op, uint64_t hash, const Time& time);
  // Returns the status. `room` holds Blob::share_of the value, and may be null unless it
  // `makes_raw` the item.
  uint32_t finish_get(Batch batch, larder_op& op, uint64_t hash, Room* room, bool makes_raw);
  // `room` holds at least Blob::share_of the value, and is null if that is nothing. `front` is the
  // rest.
  void put(larder_op& op, uint64_t hash, const Time& time, const char* front, Room* room,
           const Layout& layout);
  void remove(larder_op& op, uint64_t hash, Time time);
  void count(larder_op& op, uint64_t hash, Time time);
  void relabel(larder_op& op, uint64_t hash, Time time);
  [[gnu::noinline]] void flush(int64_t due_at, int64_t now);

  // Each does one bounded step towards a free block. The first two return false if there is none.
  bool free_stale(Time time, Effort& effort);  // what is flushed or expired
  bool compact(unsigned dead_tiers, Time time, Effort& effort);
  void judge(const Policy::Sentence& sentence, Time time, Effort& effort);

  // The compressor takes a segment, and then passes over a stretch of it, or gathers that and later
  // commits it. A commit that returns false needs a block to go on.
  const Segment* take_for_compression(size_t window_bytes);
  const Backlog& backlog() { return log_.backlog(); }
  void pass_over(size_t end);
  void gather(Parcel& parcel, size_t most_value_bytes, Time time) const;
  bool commit(Parcel& parcel, Time time);
  Encoder::Numbers dictionaries_in_use() const;

  // Without the lock, as hints.
  const Index& index() const { return index_; }
  size_t lines_per_item() const { return lines_per_item_.get(); }
  bool has_stale(int64_t now) const { return log_.has_stale(now); }
  bool has_sparse(unsigned dead_tiers) const { return log_.has_sparse(dead_tiers); }
  // A segment with more dead tiers than this is worth compacting before anything is evicted.
  unsigned tolerated_dead_tiers() const { return tolerated_dead_tiers_.get(); }

  Events& events() { return events_; }
  Census census(int64_t now) const;
  int64_t flush_at() const { return flush_at_; }
  uint64_t last_cas() const { return last_cas_; }
  void skip_cas_past(uint64_t cas);
  // The oldest first.
  void for_each_item(Queue queue, const std::function<void(Record)>& visit) const;
  const Keys& keys() const { return keys_; }

 private:
  // An item as it is to be stored.
  struct Form {
    Fields fields;
    const char* front;  // the value, but for what is in the blob
    Blob* blob;
  };

  // A new version of an item.
  struct Draft : Form {
    uint64_t hash;
    std::string_view key;
    std::string_view pattern = key;
  };

  // shard.cpp
  Index::Entry find_live(larder_op& op, uint64_t hash, Time time);
  void miss(larder_op& op, uint64_t hash);
  void hit(Batch batch, larder_op& op, Record record, uint64_t hash, const Time& time);
  Fields fields_of(const larder_item& item, bool is_dated, Time time) const;
  Record set_label(const Index::Entry& entry, Fields fields, larder_op& op, uint64_t hash,
                   Time time);
  uint32_t deliver(Batch batch, larder_op& op, Record record);
  [[gnu::noinline]] uint32_t deliver_spread(Batch batch, larder_op& op, Record record);
  static void lend(Batch batch, larder_op& op, Blob& blob);
  bool parse_counter(Record record, uint64_t& count) const;
  uint64_t next_cas() { return last_cas_ += uint64_t{1} << commons_.shard_bits; }

  // shard_write.cpp
  Record write(const Index::Entry& old, const Draft& draft, Time time, larder_op& op);
  [[gnu::noinline]] Record write_anew(const Index::Entry& old, const StoredKey& key,
                                      const Draft& draft, Time time, larder_op& op);
  bool try_overwrite(Record old, const StoredKey& key, const Draft& draft, Time time);
  Queue queue_for(Record old, uint64_t hash, unsigned band) const;
  bool ensure_room(Log::Place place, StoredKey key, const Fields& fields, size_t more_blocks = 0);
  Record append(StoredKey key, const Form& form, Log::Place place, Time time);
  void write_chunks(Record item, std::string_view front, Log::Place place);
  void move(Record record, uint64_t hash, Log::Place place, Time time);
  void settle(Record record, Time time);
  void free_form(Record record);
  void release(Record record);
  [[gnu::noinline]] void erase(uint64_t hash, const Index::Entry& entry);
  [[gnu::noinline]] void expire(uint64_t hash, const Index::Entry& entry);

  // shard_usage.cpp
  void note_read(Record record, uint64_t hash, int64_t now) {
    const bool is_current = record.stamp() == commons_.policy.now();
    if (!is_current || record.standing() == Standing::kNew) note_use(record, hash, true);
    record.note_read(now);
  }
  [[gnu::noinline]] void note_use(Record record, uint64_t hash, bool is_read);
  void note_miss(uint64_t hash);
  void note_arrival(Record record, uint64_t hash, Queue queue, bool is_new_key);
  void note_departure(Record record);
  void promote(Record record);
  void give_another_lap(Record record);
  void add_activity(size_t sixteenths);
  void note_written(size_t bytes);
  void forget_usage();
  uint64_t item_count() const;

  // shard_reclaim.cpp
  void sweep(Segment& segment, Time time, Effort& effort);
  bool judge_promoted(const Policy::Sentence& sentence, Time time, Effort& effort);
  size_t judge_records(const Segment& segment, size_t at, size_t end,
                       const Policy::Sentence& sentence, Time time, Effort& effort);
  void evacuate(Segment& segment, Time time, Effort& effort);
  void evict(uint64_t hash, const Index::Entry& entry, Time time);

  // shard_compression.cpp
  Record recast(const Index::Entry& old, const Form& form, Log::Place place, Time time);
  [[gnu::noinline]] uint32_t deliver_compressed(Batch batch, larder_op& op, Record record,
                                                uint64_t hash);
  uint32_t deliver_expanded(Batch batch, larder_op& op, Record record, Room* room);
  std::string front_of(Record record) const;
  void count_compressed(Record record, int sign);

  Commons& commons_;
  Usage& usage_;
  Published<size_t> lines_per_item_;  // what to prefetch, before its length is known
  Published<unsigned> tolerated_dead_tiers_;
  // Other cores read the index without the lock, so it keeps off the lines that change.
  alignas(64) Supply supply_;
  Keys keys_;
  alignas(64) Index index_;

  alignas(64) SpinLock lock_;
  int64_t flush_at_ = 0;
  uint64_t last_cas_;
  size_t activity_ = 0;  // sixteenths of a byte, not yet told to the policy
  size_t lately_written_bytes_ = 0;
  size_t lately_evicted_bytes_ = 0;
  size_t unpublished_bytes_ = 0;
  Events events_{};
  int64_t last_evicted_idle_s_ = 0;
  Ghost ghost_;
  Log log_;
  RecentMisses misses_;
  uint64_t compressed_items_ = 0;
  std::array<uint64_t, std::tuple_size_v<Dictionaries>> dictionary_uses_{};
  Heat heat_;
};

}  // namespace larder::memory
