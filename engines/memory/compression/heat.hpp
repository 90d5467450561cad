#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

namespace larder::memory {

// Finds the compressed items that are read far more often than the rest: those that are read
// several times before another item that shares their slot is. Needs the shard's lock.
class Heat {
 public:
  // Notes a read of one of `items` compressed items, and says whether that one is hot.
  bool note_read(uint64_t hash, uint64_t items) {
    const uint64_t slots = std::clamp<uint64_t>(items / kItemsPerSlot, 1, slots_.size());
    Slot& slot = slots_[static_cast<uint32_t>(hash >> 16) * slots >> 32];
    if (slot.print != static_cast<uint16_t>(hash)) slot = {static_cast<uint16_t>(hash), 0};
    if (++slot.reads < kHotReads) return false;
    slot = {};
    return true;
  }

 private:
  static constexpr uint64_t kItemsPerSlot = 64;
  static constexpr uint16_t kHotReads = 4;

  struct Slot {
    uint16_t print;
    uint16_t reads;
  };

  std::array<Slot, 1024> slots_{};
};

}  // namespace larder::memory
