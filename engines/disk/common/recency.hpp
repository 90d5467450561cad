#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "disk/common/checksum.hpp"

namespace larder::disk {

// When keys were last read, as the sequence number of the last write before that. It is a table of
// fixed size, in which a key takes the place of the least recent of four, and is known by a few
// bits of its hash. Thread-safe, and takes no lock.
class Recency {
 public:
  // The table at one moment. An eviction that saw reads as they come might find nothing to evict.
  struct Snapshot {
    // 0 if no read is known.
    uint64_t last_read(std::string_view key) const {
      if (slots.empty()) return 0;
      const uint64_t hash = checksum(key);
      for (const uint64_t slot : std::span(&slots[first_slot(hash, slots.size())], kWays)) {
        if (((slot ^ hash) & kTagMask) == 0) return slot >> kTagBits;
      }
      return 0;
    }

    std::vector<uint64_t> slots;
  };

  explicit Recency(size_t keys) : slots_(keys / kWays * kWays) {}

  size_t capacity() const { return slots_.size(); }

  void note_read(std::string_view key, uint64_t sequence) {
    if (slots_.empty()) return;
    const uint64_t hash = checksum(key);
    const uint64_t fresh = sequence << kTagBits | (hash & kTagMask);
    Slot* chosen = nullptr;
    uint64_t least = UINT64_MAX;
    for (Slot& slot : std::span(&slots_[first_slot(hash, slots_.size())], kWays)) {
      const uint64_t held = slot.load(std::memory_order_relaxed);
      if (held == fresh) return;
      const bool is_own = ((held ^ hash) & kTagMask) == 0;
      if (is_own || held <= least) chosen = &slot;
      if (is_own) break;
      least = std::min(least, held);
    }
    chosen->store(fresh, std::memory_order_relaxed);
  }

  Snapshot snapshot() const { return {{slots_.begin(), slots_.end()}}; }
  // One of another size is of no use.
  void restore(const Snapshot& saved) {
    if (saved.slots.size() == slots_.size()) std::ranges::copy(saved.slots, slots_.begin());
  }

 private:
  using Slot = std::atomic<uint64_t>;
  static constexpr size_t kWays = 4;
  static constexpr int kTagBits = 11;  // a sequence number has 53
  static constexpr uint64_t kTagMask = (1U << kTagBits) - 1;

  static size_t first_slot(uint64_t hash, size_t slots) {
    return ((hash >> 32) * (slots / kWays) >> 32) * kWays;
  }

  std::vector<Slot> slots_;
};

}  // namespace larder::disk
