#pragma once

#include <array>
#include <atomic>
#include <cstdint>

namespace larder::tier {

// A counter that threads add to without sharing a cache line.
class Tally {
 public:
  void add(uint64_t amount = 1) {
    static std::atomic<size_t> threads = 0;
    thread_local const size_t number = threads++ % kParts;
    parts_[number].count.fetch_add(amount, std::memory_order_relaxed);
  }

  uint64_t sum() const {
    uint64_t total = 0;
    for (const Part& part : parts_) total += part.count.load(std::memory_order_relaxed);
    return total;
  }

  void reset() {
    for (Part& part : parts_) part.count = 0;
  }

 private:
  static constexpr size_t kParts = 32;

  struct alignas(64) Part {
    std::atomic<uint64_t> count = 0;
  };

  std::array<Part, kParts> parts_;
};

struct Tallies {
  Tally hits;
  Tally misses;        // reads that went to the engine behind
  Tally joined_reads;  // reads that waited for another's miss
  Tally fills;
  Tally invalidations;  // of one key, by the engine behind
  Tally clears;
};

}  // namespace larder::tier
