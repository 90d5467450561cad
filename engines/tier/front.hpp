#pragma once

#include <atomic>
#include <bitset>
#include <string_view>

#include "tier/relay.hpp"

namespace larder::tier {

// What the engine behind said of a key.
struct Entry {
  const larder_item* item;  // null if the key is absent
  std::string_view value;
  int64_t now;  // of its batch
};

// The memory engine, as a store of entries. Thread-safe. It holds whatever it is given: Tickets
// decides what that may be.
class Front {
 public:
  struct Lookup {
    size_t answered = 0;                       // the reads before the first miss
    std::bitset<LARDER_MAX_BATCH_OPS> misses;  // counted from that miss
  };

  // `memory` must finish every batch within `execute`. This takes it over.
  Front(const larder_host& host, larder_engine& memory, uint64_t limit_bytes)
      : host_(host), memory_(memory), limit_bytes_(limit_bytes) {}
  Front(const Front&) = delete;
  Front& operator=(const Front&) = delete;
  ~Front() { memory_.destroy(&memory_); }

  // Answers `reads` in order, until one misses or the batch is full. Leaves the rest untouched.
  Lookup answer(Batch batch, Ops reads);

  void foresee(const larder_key* keys, size_t count) { memory_.foresee(&memory_, keys, count); }

  // Before their keys are dropped or installed one by one.
  void foresee(Ops ops);

  // If this fails, the key has no entry.
  bool install(std::string_view key, Entry entry);
  void drop(std::string_view key);
  void clear();

  // So that one value cannot push out all the others.
  uint64_t max_value_bytes() const { return limit_bytes_ / 4; }
  uint32_t resize(uint64_t limit_bytes);
  void report(Batch batch);
  void reset_stats();

 private:
  uint32_t run(larder_op op, int64_t now, const Batch* stats_to = nullptr);

  int64_t now() const { return host_.now(&host_); }

  const larder_host& host_;
  larder_engine& memory_;
  std::atomic<uint64_t> limit_bytes_;
};

}  // namespace larder::tier
