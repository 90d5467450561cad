#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "disk/common/checksum.hpp"
#include "larder/engine.h"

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

  // Waits for the memory of all at once.
  void note_reads(std::span<const larder_key> keys, uint64_t sequence) {
    if (slots_.empty()) return;
    std::array<uint64_t, LARDER_MAX_BATCH_OPS> hashes;  // NOLINT: filled below
    for (size_t at = 0; at < keys.size(); ++at) {
      hashes[at] = checksum({keys[at].data, keys[at].bytes});
      __builtin_prefetch(&slots_[first_slot(hashes[at], slots_.size())]);
    }
    for (const uint64_t hash : std::span(hashes).first(keys.size())) note_read(hash, sequence);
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

  // Without branches, which would be mispredicted. The key's own slot counts as the least.
  void note_read(uint64_t hash, uint64_t sequence) {
    Slot* const ways = &slots_[first_slot(hash, slots_.size())];
    uint64_t least = UINT64_MAX;
    for (size_t way = 0; way < kWays; ++way) {
      const uint64_t held = ways[way].load(std::memory_order_relaxed);
      const uint64_t is_other = ((held ^ hash) & kTagMask) != 0 ? 1 : 0;
      least = std::min(least, is_other * ((held >> kTagBits) + 1) * kWays + way);
    }
    Slot& slot = ways[least % kWays];
    const uint64_t fresh = sequence << kTagBits | (hash & kTagMask);
    if (slot.load(std::memory_order_relaxed) != fresh) slot.store(fresh, std::memory_order_relaxed);
  }

  std::vector<Slot> slots_;
};

}  // namespace larder::disk
