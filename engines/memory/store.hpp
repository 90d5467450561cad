#pragma once

#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "larder/engine/batch.hpp"
#include "memory/compression/compressor.hpp"
#include "memory/shard.hpp"

namespace larder::memory {

// All the shards, and what spans them. Thread-safe.
class Store {
 public:
  Store(const larder_host& host, Compressor::Mode compression);

  void execute(Batch batch);
  // As larder_engine.foresee.
  void foresee(std::span<const larder_key> keys) const;
  // A LARDER_OP_PUT outside a batch, of a key that must be absent.
  void restore(larder_op& op, Time time, const Layout& layout);
  // As larder_engine.reserve_room.
  uint32_t reserve(size_t value_bytes, Time time, std::unique_ptr<Room>& room);
  void flush(int64_t due_at, int64_t now);
  // Until then, items that have expired are stored and kept, in case the date is set back.
  void doubt_date_until(int64_t time) { commons_.purges_from = time; }
  bool doubts_date(int64_t now) const { return now < commons_.purges_from; }

  // One bounded step of background work in each shard. False if there was none to do.
  bool tidy(Time time);
  bool prepare_ahead() { return commons_.arena.prepare_ahead(); }

  Hasher& hasher() { return commons_.hasher; }
  Compressor& compressor() { return compressor_; }

  std::span<const std::unique_ptr<Shard>> shards() const { return shards_; }

 private:
  friend class Compressor;
  class Visit;

  size_t shard_number(uint64_t hash) const { return top_bits(hash, commons_.shard_bits); }
  [[gnu::noinline]] void run_other(Batch batch, larder_op& op, uint64_t hash, Visit& visit);
  [[gnu::noinline]] void finish_get(Batch batch, larder_op& op, uint64_t hash, Visit& visit);
  void put(larder_op& op, uint64_t hash, Visit& visit, const Layout& layout);
  template <typename Attempt>
  void retry_with_room(larder_op& op, uint64_t hash, Visit& visit, Attempt attempt);
  void scan(Batch batch, larder_op& op);
  void report(Batch batch, larder_op& op);
  void resize(larder_op& op);

  // store_prefetch.cpp. For 1 to kPrefetchGroup hashes.
  [[gnu::noinline]] void prefetch(std::span<const uint64_t> hashes) const;

  // store_reclaim.cpp
  uint32_t fill(Room& room, Time time);
  uint32_t shortage(bool has_rivals) const;
  bool reclaim(size_t near_shard, Time time, Effort& effort);
  bool free_stale(size_t near_shard, Time time, Effort& effort);
  bool compact(size_t near_shard, Time time, Effort& effort);

  Commons commons_;
  std::atomic<uint64_t> limit_bytes_{commons_.host.memory_bytes};  // as it was asked for
  std::vector<std::unique_ptr<Shard>> shards_;
  Compressor compressor_;
};

// Holds one shard's lock at a time, and keeps it for as long as operations stay in that shard.
class Store::Visit {
 public:
  explicit Visit(Time at) : time(at) {}
  Visit(const Visit&) = delete;
  Visit& operator=(const Visit&) = delete;
  ~Visit() { leave(); }

  Shard& enter(Shard& shard) {
    if (&shard == held_) return shard;
    leave();
    shard.lock();
    held_ = &shard;
    shard.catch_up(time.now);
    return shard;
  }

  void leave() {
    if (held_ != nullptr) std::exchange(held_, nullptr)->unlock();
  }

  const Time time;

 private:
  Shard* held_ = nullptr;
};

}  // namespace larder::memory
