#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "larder/engine/batch.hpp"

namespace larder::kit {

// How far the clock of a shared store is ahead of the host's, so that a TTL lasts as long as it
// should on a server whose clock is wrong. Times are Unix seconds. Thread-safe.
class ClockOffset {
 public:
  // The store showed `time_s` between two readings of the host's clock. The offset moves only when
  // that rules it out, since a read and its rewrite must convert an expiry alike. True if it has
  // moved: a tier's expiry times are then off.
  bool compare(int64_t host_before_s, int64_t time_s, int64_t host_after_s) {
    const int64_t least_s = time_s - host_after_s;
    const int64_t most_s = time_s - host_before_s;
    const int64_t offset_s = offset_s_;
    if (offset_s >= least_s - 1 && offset_s <= most_s + 1) return false;
    offset_s_ = std::clamp(offset_s, least_s, most_s);
    return true;
  }

  int64_t offset_s() const { return offset_s_; }
  // Never 0, which stands for no time at all.
  int64_t to_host(int64_t time_s) const { return std::max<int64_t>(time_s - offset_s_, 1); }

  // The expiry that an operation asks for, on the host's clock. A date is read on the store's, so
  // what is stored does not depend on what this server takes the date to be.
  int64_t wanted_expiry(const larder_op& op, Batch batch) const {
    if ((op.options & LARDER_DATED) == 0) return op.item.expires_at;
    return to_host(op.item.expires_at + batch.wall_lead());
  }

 private:
  std::atomic<int64_t> offset_s_ = 0;
};

}  // namespace larder::kit
