#pragma once

#include <array>
#include <atomic>
#include <vector>

#include "memory/eviction/usage.hpp"

namespace larder::memory {

// Learns how long new items wait for their first read, from a sample of the keys in each entry
// queue. A key stays in the sample after it is evicted, so reads that came too late are seen too.
//
// `wants` and `holds` are for any thread. The rest need the policy's lock.
class FirstReads {
 public:
  // Reads later than this are not waited for.
  static constexpr unsigned kHorizon = 12 * kTicksPerFill;

  FirstReads() : slots_(kSlots), queues_(kEntryQueues) {}

  bool wants(uint64_t hash, unsigned band) const {
    return (static_cast<uint32_t>(hash * kMixer >> 32) & skip_masks_[band].get()) == 0;
  }
  bool holds(uint64_t hash) const { return slot_of(hash).get().print == print_of(hash); }
  const void* address_of(uint64_t hash) const { return &slot_of(hash); }

  void add(uint64_t hash, Queue queue, unsigned now);
  void note_read(uint64_t hash, unsigned now);
  void forget(uint64_t hash);

  // Ends the tick `now`.
  void tick(unsigned now);
  void set_inflow(unsigned band, float items_per_tick);

  // Whether any item that arrived at about that tick is still unread.
  bool is_awaited(Queue queue, unsigned stamp) const {
    const auto& waiting = queues_[queue].waiting;
    return waiting[stamp % kStamps] != 0 || waiting[(stamp + 1) % kStamps] != 0;
  }
  // The most reads for each item and tick that keeping items of this age has been seen to earn,
  // if they can be kept no longer than `reach`.
  float yield(Queue queue, unsigned age, unsigned reach) const;
  // Of the items that come to `age` unread, the share that is read before `reach`.
  float share_read(Queue queue, unsigned age, unsigned reach) const;
  // How many items have been followed to `later`, for each one followed to `age`.
  float share_followed(Queue queue, unsigned age, unsigned later) const;

 private:
  static constexpr unsigned kSlotBits = 15;
  static constexpr size_t kSlots = size_t{1} << kSlotBits;
  static constexpr uint64_t kMixer = 0x9e3779b97f4a7c15;

  struct Sample {
    uint32_t print : 19;  // 0 if the slot is free
    uint32_t queue : 3;
    uint32_t stamp : 10;
  };

  struct History {
    std::array<uint32_t, kStamps> waiting{};  // by the stamp of their arrival
    // By age. Both fade, so that the past gives way.
    std::array<float, kHorizon> reads{};
    std::array<float, kHorizon> ticks_waited{};
    unsigned idle_ticks = kHorizon;  // since the last arrival
  };

  static uint32_t print_of(uint64_t hash) {
    return std::max<uint32_t>(hash >> kSlotBits & ((1U << 19) - 1), 1);
  }
  const Published<Sample>& slot_of(uint64_t hash) const { return slots_[hash % kSlots]; }
  void vacate(Published<Sample>& slot);

  std::vector<Published<Sample>> slots_;
  std::array<Published<uint32_t>, kBands> skip_masks_;
  std::vector<History> queues_;
};

}  // namespace larder::memory
