#pragma once

#include <array>
#include <atomic>
#include <vector>

#include "memory/eviction/mark.hpp"
#include "memory/published.hpp"

namespace larder::memory {

// What the sampled keys of one class did in some stretch of time.
struct Observation {
  std::array<float, kSpans> hits{};
  std::array<float, kSpans> ticks{};  // spent at those ages, by all keys together
  float items = 0;                    // that the keys stand for
  float bytes = 0;
};

using Observations = std::array<Observation, kClasses>;

// Follows some keys from each use to the next. Eviction does not end that, so a read that came too
// late is seen too. A key's chance is in proportion to its item's size, and a newcomer takes the
// slot of whatever was there, which favours no outcome.
//
// It takes no lock. When two threads meet at a slot, one key is lost to the sample.
class Sample {
 public:
  static size_t slots_for(uint64_t memory_bytes) {
    return std::bit_floor(std::clamp<uint64_t>(memory_bytes >> 10, 1 << 13, 1 << 15));
  }
  static size_t bytes_for(uint64_t memory_bytes) { return slots_for(memory_bytes) * sizeof(Entry); }

  explicit Sample(size_t slots) : slots_(slots) {}

  // Forgets every key. A new one then stays for about so many fills of the memory.
  void fit(uint64_t memory_bytes, unsigned fills);

  bool follows(uint64_t hash, size_t item_bytes) const {
    return (hash * kMixer >> 32) * bytes_per_key_.get() >> 32 < item_bytes;
  }
  void foresee(uint64_t hash) const { __builtin_prefetch(&slots_[number_of(hash)]); }
  void begin(uint64_t hash, Mark mark, size_t item_bytes);
  // For any key.
  void end(uint64_t hash, unsigned now, bool is_hit) {
    if (slot_of(hash).get().print == print_of(hash)) end_followed(hash, now, is_hit);
  }

  // For one thread at a time. What has happened in the `ticks` before `now`.
  void collect(unsigned now, unsigned ticks, Observations& observations);

 private:
  static constexpr uint64_t kMixer = 0x9e3779b97f4a7c15;
  static constexpr uint64_t kMostBytes = (1 << 27) - 1;

  struct Entry {
    uint64_t print : 22;  // 0 if the slot is free
    uint64_t item_class : 5;
    uint64_t stamp : 10;
    uint64_t item_bytes : 27;
  };

  static uint64_t print_of(uint64_t hash) { return (hash >> 24 & 0x3fffff) | 1; }
  size_t number_of(uint64_t hash) const { return hash >> 8 & (slots_.size() - 1); }
  Published<Entry>& slot_of(uint64_t hash) { return slots_[number_of(hash)]; }
  void end_followed(uint64_t hash, unsigned now, bool is_hit);
  // Returns how many keys each one that it looked at stands for.
  float survey(unsigned now, unsigned ticks, Observations& observations);

  std::vector<Published<Entry>> slots_;
  Published<uint64_t> bytes_per_key_;
  alignas(64) std::array<std::array<std::atomic<uint32_t>, kSpans>, kClasses> hits_{};
  size_t hand_ = 0;  // where the next survey begins
};

}  // namespace larder::memory
