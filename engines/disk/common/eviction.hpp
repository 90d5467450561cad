// An eviction writes no item. It raises one number in the Ledger, below which records are dead, and
// lists the few below it that are spared because they have been read. It reads the store twice:
//
// 1. A Survey finds the rank that leaves as many bytes as there should be.
// 2. Each item of a lower rank is named to the host, which takes it out of the memory tier. It can
//    still be read meanwhile, but no longer enters the tier. Only then does the Ledger change.
#pragma once

#include <atomic>
#include <compare>
#include <cstdint>
#include <string>

#include "disk/common/horizon.hpp"
#include "disk/common/recency.hpp"

namespace larder::disk {

struct Context;
class Store;

// The item of the least rank is evicted first.
struct Rank {
  uint64_t last_use = 0;  // by a write or a read, as a sequence number
  uint64_t sequence = 0;

  auto operator<=>(const Rank&) const = default;
};

// The order of eviction at one moment.
struct Ranking {
  Rank of(std::string_view key, const Header& header) const {
    return {std::max(header.sequence, std::min(reads.last_read(key), committed)), header.sequence};
  }

  uint64_t committed = 0;  // a walk that begins later meets every write up to this one
  Recency::Snapshot reads;
};

// Thread-safe except where noted.
class Evictor {
 public:
  // Reads its two files. Throws if it cannot, or if they have a newer format.
  Evictor(Context& context, std::string spared_file, std::string reads_file);

  // For the Writer, once all that has a sequence number is with the store.
  void note_commit(uint64_t sequence) { committed_ = sequence; }
  // These never wait. There are at most LARDER_MAX_BATCH_OPS keys.
  void note_uses(std::span<const larder_key> keys) {
    recency_.note_reads(keys, committed_.load(std::memory_order_relaxed));
  }
  void note_use(const larder_op& op) {
    const larder_key key{op.key, op.key_bytes};
    if ((op.options & LARDER_PEEK) == 0) note_uses({&key, 1});
  }
  // For each record that a GET delivers.
  void note_delivery(std::string_view key, const Header& header) const;

  // For the Janitor. Evicts what ranks below `cutoff`, and returns how many. Throws Fault.
  Ranking ranking() const { return {committed_, recency_.snapshot()}; }
  uint64_t evict(Store& store, const Ranking& ranking, Rank cutoff);

  // These write into a data directory: the reads so far, and what goes with this state. They throw
  // Fault.
  void save_reads(const File& directory) const;
  void save_spared(const File& directory, const Ledger::State& state) const;

 private:
  std::vector<uint64_t> load(const std::string& name) const;
  uint64_t name_and_evict(Store& store, const Ranking& ranking, Rank cutoff);

  Context& context_;
  const std::string spared_file_;
  const std::string reads_file_;
  Recency recency_;
  std::atomic<uint64_t> committed_;
  std::atomic<uint64_t> doomed_below_ = 0;  // no record from here on is or was at risk
  std::atomic<bool> is_evicting_ = false;
};

}  // namespace larder::disk
