#pragma once

#include <array>
#include <cstdint>

namespace larder::memory {

// Remembers, approximately, the keys that gets last missed in one shard. Needs the shard's lock.
class RecentMisses {
 public:
  void remember(uint64_t hash) { prints_[slot_of(hash)] = print_of(hash); }
  bool contains(uint64_t hash) const { return prints_[slot_of(hash)] == print_of(hash); }

 private:
  static constexpr size_t kSlots = 8192;

  static size_t slot_of(uint64_t hash) { return (hash >> 16) % kSlots; }
  static uint16_t print_of(uint64_t hash) { return static_cast<uint16_t>(hash | 1); }

  std::array<uint16_t, kSlots> prints_{};
};

}  // namespace larder::memory
