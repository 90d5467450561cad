#pragma once

#include <algorithm>
#include <cstdint>

#include "outcome.hpp"

namespace larder::classic {

// Converts between Unix time, an engine's seconds since the start, and expiries as clients give
// them. In all three, an expiry of 0 is never.
class Timeline {
 public:
  // Engines take the times 0 and 1 for "never" and "long ago", so the clock starts at 2.
  explicit Timeline(int64_t now) : start_(now - 2) {}

  rel_time_t relative(int64_t time) const { return clamped(time - start_, 1); }
  int64_t absolute(rel_time_t time) const { return start_ + time; }

  rel_time_t relative_expiry(int64_t expires_at, int64_t now) const {
    if (expires_at == 0) return 0;
    return expires_at <= now ? 1 : relative(expires_at);
  }

  int64_t absolute_expiry(rel_time_t exptime) const { return exptime == 0 ? 0 : absolute(exptime); }

  static uint32_t to_client_expiry(int64_t expires_at, int64_t now) {
    if (expires_at == 0) return 0;
    const int64_t left_s = expires_at - now;
    if (left_s > 0 && left_s <= kMaxTtlSeconds) return static_cast<uint32_t>(left_s);
    return clamped(left_s > 0 ? expires_at : 0, kMaxTtlSeconds + 1);
  }

  rel_time_t from_client_expiry(int64_t exptime, int64_t now) const {
    if (exptime <= 0) return exptime == 0 ? 0 : 1;
    return relative(exptime <= kMaxTtlSeconds ? now + exptime : exptime);
  }

 private:
  static constexpr int64_t kMaxTtlSeconds = int64_t{30} * 24 * 60 * 60;

  static uint32_t clamped(int64_t time, int64_t least) {
    return static_cast<uint32_t>(std::clamp<int64_t>(time, least, UINT32_MAX));
  }

  int64_t start_;
};

}  // namespace larder::classic
