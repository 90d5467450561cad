#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <memory>
#include <string_view>

#include "larder/engine/batch.hpp"
#include "memory/ghost.hpp"
#include "memory/index.hpp"
#include "memory/log.hpp"
#include "memory/spin_lock.hpp"

namespace larder::memory {

// What all shards use.
struct Commons {
  const larder_host& host;
  Arena arena;
  const unsigned shard_bits;
  const Mapping<Segment> segments{arena.capacity_blocks()};
  const Hasher hasher{};
  // For values too large for a shard's own account.
  alignas(64) LoanAccount huge_loans{};
};

struct Events {
  uint64_t total_items, evictions, evicted_unfetched, evicted_active, evicted_nonzero;
  uint64_t reclaimed, expired_unfetched, get_expired;
  uint64_t segments_compacted, segments_swept, items_promoted, ghost_hits;
};

struct Census {
  uint64_t items, bytes, index_blocks, ghost_blocks, probation_blocks, main_blocks;
  uint64_t oldest_item_age, evicted_time;
};

// How hard one caller has tried for a block. It gets less choosy, so that its wait is bounded.
struct Effort {
  unsigned sweeps = 0;
  unsigned evacuations = 0;
};

// The items whose hashes start with the same bits. Every member needs the lock unless it says not.
//
// An operation that needs a block when there is none has no effect and leaves its status
// LARDER_NOT_RUN. The caller then reclaims memory, perhaps in another shard, and tries again.
class alignas(64) Shard {
 public:
  Shard(Commons& commons, size_t number);
  ~Shard();

  void lock() { lock_.lock(); }
  void unlock() { lock_.unlock(); }
  // Call after locking: carries out a flush whose time has come.
  void catch_up(int64_t now) {
    if (flush_at_ != 0 && flush_at_ <= now) flush(0, now);
  }

  void get(Batch batch, larder_op& op, uint64_t hash);  // and touch
  // On success, takes the blob that holds Blob::share_of the value.
  void put(larder_op& op, uint64_t hash, int64_t now, std::unique_ptr<Blob>& blob);
  void remove(larder_op& op, uint64_t hash, int64_t now);
  void count(larder_op& op, uint64_t hash, int64_t now);
  void flush(int64_t time, int64_t now);

  // Each does one bounded step, and returns false if it has nothing to do.
  bool tidy(int64_t now);  // frees what is flushed or expired
  bool reclaim(int64_t now, Effort& effort);

  // Without the lock, as hints.
  const Index& index() const { return index_; }
  size_t lines_per_item() const { return lines_per_item_.load(std::memory_order_relaxed); }
  size_t held_blocks() const { return held_blocks_.load(std::memory_order_relaxed); }

  bool has_garbage(int64_t now) const;
  Events& events() { return events_; }
  Census census(int64_t now) const;
  int64_t flush_at() const { return flush_at_; }
  uint64_t last_cas() const { return last_cas_; }
  void skip_cas_past(uint64_t cas);
  // The oldest first.
  void for_each_item(Queue queue, const std::function<void(Record)>& visit) const;

 private:
  enum class Fate { kCompact, kJudge };

  Index::Entry find_live(larder_op& op, uint64_t hash, int64_t now);
  uint32_t deliver(Batch batch, larder_op& op, Record record);
  uint32_t deliver_spread(Batch batch, larder_op& op, Record record);
  uint64_t next_cas() { return last_cas_ += uint64_t{1} << commons_.shard_bits; }
  Record write(const Index::Entry& old, uint64_t hash, std::string_view key,
               const larder_item& item, const char* value, Blob* blob, int64_t now);
  void write_chunks(Record item, Queue queue, std::string_view front, int64_t now);
  void settle(Record record);
  void release(Record record);
  void erase(uint64_t hash, const Index::Entry& entry);
  void expire(uint64_t hash, const Index::Entry& entry);

  void sweep(Segment& segment, int64_t now);
  Segment* choose_victim(const Effort& effort) const;
  void evacuate(Segment& segment, Fate fate, unsigned least_hits, int64_t now);
  void rehome(Record record, uint64_t hash, Fate fate, unsigned least_hits, int64_t now);
  void evict(uint64_t hash, const Index::Entry& entry, int64_t now);
  size_t blocks_in(Queue queue) const { return log_.segment_count(queue) + blob_blocks_[queue]; }
  void publish_size();

  Commons& commons_;
  std::atomic<size_t> held_blocks_{0};
  std::atomic<size_t> lines_per_item_{2};  // what to prefetch, before its length is known
  Supply supply_;
  // Other cores read the index without the lock, so it keeps off the lines that change.
  alignas(64) Index index_;

  alignas(64) SpinLock lock_;
  int64_t flush_at_ = 0;
  uint64_t last_cas_;
  size_t item_count_ = 0;
  size_t item_bytes_ = 0;
  std::array<size_t, 2> blob_blocks_{};
  Log log_;
  Ghost ghost_;
  LoanAccount loans_;
  Events events_{};
  int64_t last_evicted_idle_s_ = 0;
};

}  // namespace larder::memory
