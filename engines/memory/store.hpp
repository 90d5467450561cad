#pragma once

#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "larder/engine/batch.hpp"
#include "memory/shard.hpp"

namespace larder::memory {

// All the shards, and what spans them. Thread-safe.
class Store {
 public:
  explicit Store(const larder_host& host);

  void execute(Batch batch);
  // A LARDER_OP_PUT outside a batch.
  void put(larder_op& op, int64_t now);
  void flush(int64_t time, int64_t now);

  // One bounded step of background work in each shard. False if there was none to do.
  bool tidy(int64_t now);

  std::span<const std::unique_ptr<Shard>> shards() const { return shards_; }

 private:
  class Visit;

  size_t shard_number(uint64_t hash) const { return top_bits(hash, commons_.shard_bits); }
  void prefetch(std::span<larder_op* const> ops, uint64_t* hashes) const;
  void run(Batch batch, larder_op& op, uint64_t hash, Visit& visit);
  void put(larder_op& op, uint64_t hash, int64_t now, Visit& visit);
  template <typename Attempt>
  void retry_with_room(larder_op& op, uint64_t hash, int64_t now, Visit& visit, Attempt attempt);
  std::unique_ptr<Blob> make_blob(std::string_view content, size_t near_shard, int64_t now);
  bool reclaim(size_t near_shard, int64_t now, Effort& effort);
  void scan(Batch batch, larder_op& op);
  void report(Batch batch, larder_op& op);
  void resize(larder_op& op);

  Commons commons_;
  std::vector<std::unique_ptr<Shard>> shards_;
};

}  // namespace larder::memory
