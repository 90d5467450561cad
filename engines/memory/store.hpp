#pragma once

#include <memory>
#include <span>
#include <vector>

#include "larder/engine/batch.hpp"
#include "memory/compression/compressor.hpp"
#include "memory/reclaimer.hpp"

namespace larder::memory {

// The whole cache: takes each operation to its shard, and finds it memory. Thread-safe.
class Store {
 public:
  Store(const larder_host& host, Compressor::Mode compression, std::vector<Reserve> reserves);

  // Runs the batch from its operation `first`.
  void execute(Batch batch, size_t first = 0);
  // As larder_engine.foresee.
  void foresee(std::span<const larder_key> keys) const;
  // A LARDER_OP_PUT outside a batch, of a key that must be absent.
  void restore(larder_op& op, Time time, const Layout& layout);
  // As larder_engine.reserve_room.
  uint32_t reserve_room(size_t value_bytes, Time time, std::unique_ptr<Room>& room);
  void flush(int64_t due_at, int64_t now);
  // Answers a STATS whose status is LARDER_OK so far.
  void report(Batch batch, larder_op& op);

  Commons& commons() { return commons_; }
  const Shards& shards() const { return shards_; }
  Reclaimer& reclaimer() { return reclaimer_; }
  Compressor& compressor() { return compressor_; }

 private:
  [[gnu::noinline]] void see_through(Batch batch, larder_op& op, uint64_t hash, Visit& visit);
  void run(Batch batch, larder_op& op, uint64_t hash, Visit& visit);
  void finish_get(Batch batch, larder_op& op, uint64_t hash, Visit& visit);
  void put(larder_op& op, uint64_t hash, Visit& visit, const Layout* layout);
  template <typename Attempt>
  void retry_with_room(larder_op& op, uint64_t hash, Visit& visit, Attempt attempt);
  void scan(Batch batch, larder_op& op);
  void resize(larder_op& op);

  Commons commons_;
  Shards shards_;
  Reclaimer reclaimer_;
  Compressor compressor_;
};

}  // namespace larder::memory
