#pragma once

#include "memory/eviction/queue.hpp"

namespace larder::memory {

// How much of the memory the main queues keep from new items that have not been seen to be read.
// Those may be a scan, or a burst that is about to be read, and nothing tells which.
class ScanGuard {
 public:
  bool protects(float main_share) const {
    // Items get there by being overwritten too, and those that nobody reads are not in use.
    if (read_bytes_ < rewritten_bytes_ / 8) return false;
    return main_share < (recovery_ticks_ != 0 ? kRecoveringShare
                         : gives_way_         ? kLeastShare
                                              : kUsualShare);
  }

  void note_main_paid(float main_share) {
    if (main_share < kUsualShare) return;
    gives_way_ = true;
    recovery_ticks_ = 0;
  }

  void note_unproven_paid(float main_share) {
    const bool was_cut = gives_way_ || recovery_ticks_ != 0;
    if (!was_cut || main_share >= kLeastShare) return;
    gives_way_ = false;
    recovery_ticks_ = kTicksPerFill / 2;
  }

  void tick(uint64_t total_read_bytes, uint64_t total_rewritten_bytes) {
    constexpr float kFade = 1 - 1.0F / kTicksPerFill;
    const auto add = [](float& sum, uint64_t& last_total, uint64_t total) {
      sum = (sum >= 1 ? sum * kFade : 0) + static_cast<float>(total - last_total);
      last_total = total;
    };
    add(read_bytes_, total_read_bytes_, total_read_bytes);
    add(rewritten_bytes_, total_rewritten_bytes_, total_rewritten_bytes);
    recovery_ticks_ -= recovery_ticks_ != 0 ? 1 : 0;
  }

 private:
  static constexpr float kUsualShare = 0.52F;
  // Larger main queues give way to a burst as far as memcached's do.
  static constexpr float kLeastShare = 0.38F;
  // What a scan has evicted takes its place back from the scan, and not from what was spared.
  static constexpr float kRecoveringShare = 0.66F;

  uint64_t total_read_bytes_ = 0, total_rewritten_bytes_ = 0;
  float read_bytes_ = 0, rewritten_bytes_ = 0;  // lately
  bool gives_way_ = false;
  unsigned recovery_ticks_ = 0;
};

}  // namespace larder::memory
