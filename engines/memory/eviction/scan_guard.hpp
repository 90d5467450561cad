#pragma once

#include <algorithm>

#include "memory/eviction/queue.hpp"

namespace larder::memory {

// How much of the memory the main queues keep from new items that have not been seen to be read.
// Those may be a scan, or a burst that is about to be read, and nothing tells which. Amounts are
// shares of the memory.
class ScanGuard {
 public:
  // What has kept items in the main queues, or brought them there, during a tick.
  struct Uses {
    float reread;
    float rewritten;
    float returned;  // soon after their eviction
  };

  bool protects(float main_share) const {
    // Items that nobody reads are not in use, however often they are written.
    if (reread_ < rewritten_ / 8) return false;
    // What a scan has evicted takes its place back from the scan, and not from what was spared.
    const float least = gives_way_ ? kLeastShare : kFirstShare;
    return main_share < std::min(least + regained_, kMostShare);
  }

  void note_main_paid(float main_share) { gives_way_ |= main_share >= kFirstShare; }

  void note_unproven_paid(float main_share) {
    if (gives_way_ && main_share < kLeastShare) recovery_ticks_ = kTicksPerFill / 2;
  }

  void tick(const Uses& uses) {
    constexpr float kFade = 1 - 1.0F / kTicksPerFill;
    constexpr float kNothing = 1e-9F;
    reread_ = (reread_ > kNothing ? reread_ * kFade : 0) + uses.reread;
    rewritten_ = (rewritten_ > kNothing ? rewritten_ * kFade : 0) + uses.rewritten;
    // A tick ahead, since those of this tick are making room already.
    regained_ =
        recovery_ticks_ != 0 ? std::max(regained_, 2.0F / kTicksPerFill) + uses.returned : 0;
    recovery_ticks_ -= recovery_ticks_ != 0 ? 1 : 0;
  }

 private:
  // Main queues that have never been larger lose nothing. Others give way to a burst as far as
  // memcached's do.
  static constexpr float kFirstShare = 0.52F;
  static constexpr float kLeastShare = 0.38F;
  static constexpr float kMostShare = 0.66F;

  float reread_ = 0, rewritten_ = 0;  // lately
  float regained_ = 0;                // since a scan last cut the main queues
  bool gives_way_ = false;
  unsigned recovery_ticks_ = 0;
};

}  // namespace larder::memory
