#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>

#include "kit/clock_offset.hpp"

namespace larder::postgres {

// A timestamptz: microseconds since 2000 on the database's clock.
using Timestamp = int64_t;
using Expiry = std::optional<Timestamp>;  // none for never

// Converts between the host's times and the database's. Thread-safe.
class Clocks : public kit::ClockOffset {
 public:
  static constexpr Timestamp kLongAgo = 0;
  static constexpr int64_t kUsPerSecond = 1'000'000;

  static int64_t unix_seconds(Timestamp time) { return time / kUsPerSecond + kYear2000S; }

  int64_t host_time(Timestamp time) const { return to_host(unix_seconds(time)); }

  int64_t host_expiry(Expiry expiry) const {
    return !expiry || *expiry == kInfinity ? 0 : host_time(*expiry);
  }

  Expiry database_expiry(int64_t expires_at, int64_t host_now) const {
    if (expires_at == 0) return std::nullopt;
    if (expires_at <= host_now) return kLongAgo;
    return (std::min(expires_at + offset_s(), kYear10000S) - kYear2000S) * kUsPerSecond;
  }

 private:
  static constexpr Timestamp kInfinity = INT64_MAX;
  static constexpr int64_t kYear2000S = 946'684'800;
  static constexpr int64_t kYear10000S = 253'402'300'800;
};

}  // namespace larder::postgres
