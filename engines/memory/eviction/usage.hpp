#pragma once

#include <array>
#include <atomic>

#include "memory/eviction/queue.hpp"
#include "memory/mapping.hpp"

namespace larder::memory {

// A number that one thread at a time changes, and any thread reads.
template <typename Number>
class Published {
 public:
  Number get() const { return value_.load(std::memory_order_relaxed); }
  void set(Number value) { value_.store(value, std::memory_order_relaxed); }
  void operator+=(Number amount) { set(get() + amount); }
  void operator-=(Number amount) { set(get() - amount); }

 private:
  std::atomic<Number> value_{};
};

// The least recently used eighth, quarter and half of a main queue.
constexpr unsigned kZones = 3;

// What one shard tells the policy. Written under the shard's lock, and read without.
struct alignas(64) Usage {
  static constexpr uint16_t kEmpty = UINT16_MAX;

  struct Band {
    Published<uint64_t> items;
    Published<uint64_t> bytes;
    Published<uint64_t> main_bytes;
    std::array<Published<uint64_t>, kZones> hit_bytes;  // ever, in each zone
    Published<uint64_t> main_hit_bytes;                 // ever
  };

  Usage() {
    for (auto& stamp : front_stamps) stamp.set(kEmpty);
  }

  // Of each queue's oldest segment. No unused item at the front of an entry queue is older.
  std::array<Published<uint16_t>, kQueues> front_stamps;
  // The bytes in each main queue, by the stamp of their last use.
  Mapping<std::array<Published<uint64_t>, kStamps>> main_bytes_by_stamp{kBands};
  alignas(64) std::array<Band, kBands> bands;
  Published<uint64_t> saved_bytes;  // by compression; all others are counted as if raw
  Published<uint64_t> reread_bytes, rewritten_bytes, returned_bytes;  // ever; see ScanGuard
  std::array<Published<uint64_t>, kEntryQueues> entered_bytes;        // ever
  std::array<Published<uint64_t>, kBands> entered_items;              // ever
};

}  // namespace larder::memory
