#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <optional>

#include "larder/engine/batch.hpp"

namespace larder::postgres {

// A timestamptz: microseconds since 2000 on the database's clock.
using Timestamp = int64_t;
using Expiry = std::optional<Timestamp>;  // none for never

// Converts between the host's times and the database's, so that a TTL lasts as long as it should
// on a server whose clock is wrong. Thread-safe.
class Clocks {
 public:
  static constexpr Timestamp kLongAgo = 0;
  static constexpr int64_t kUsPerSecond = 1'000'000;

  // The database showed `time` between two readings of the host's clock. The offset moves only
  // when that rules it out, since a read and its rewrite must convert an expiry alike.
  // True if it has moved.
  bool compare(int64_t host_before_s, Timestamp time, int64_t host_after_s) {
    const int64_t time_s = unix_seconds(time);
    const int64_t least_s = time_s - host_after_s;
    const int64_t most_s = time_s - host_before_s;
    const int64_t offset_s = offset_s_;
    if (offset_s >= least_s - 1 && offset_s <= most_s + 1) return false;
    offset_s_ = std::clamp(offset_s, least_s, most_s);
    return true;
  }

  int64_t offset_s() const { return offset_s_; }

  int64_t host_time(Timestamp time) const {
    return std::max<int64_t>(unix_seconds(time) - offset_s_, 1);
  }

  int64_t host_expiry(Expiry expiry) const {
    return !expiry || *expiry == kInfinity ? 0 : host_time(*expiry);
  }

  // The expiry that an operation asks for. A date is read on the database's clock, so what is
  // stored does not depend on what this server takes the date to be.
  int64_t wanted_expiry(const larder_op& op, Batch batch) const {
    if ((op.options & LARDER_DATED) == 0) return op.item.expires_at;
    return std::max<int64_t>(op.item.expires_at + batch.wall_lead() - offset_s_, 1);
  }

  Expiry database_expiry(int64_t expires_at, int64_t host_now) const {
    if (expires_at == 0) return std::nullopt;
    if (expires_at <= host_now) return kLongAgo;
    return (std::min(expires_at + offset_s_, kYear10000S) - kYear2000S) * kUsPerSecond;
  }

 private:
  static constexpr Timestamp kInfinity = INT64_MAX;
  static constexpr int64_t kYear2000S = 946'684'800;
  static constexpr int64_t kYear10000S = 253'402'300'800;

  static int64_t unix_seconds(Timestamp time) { return time / kUsPerSecond + kYear2000S; }

  std::atomic<int64_t> offset_s_ = 0;  // how far the database is ahead
};

}  // namespace larder::postgres
