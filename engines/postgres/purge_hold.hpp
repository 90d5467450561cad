#pragma once

#include <chrono>
#include <optional>

#include "clocks.hpp"
#include "pq_connection.hpp"

namespace larder::postgres {

// Tells up to which time rows may be deleted as expired. That is the database's time, unless its
// clock has leapt ahead. Then it is what the clock would have shown, until the clock comes back or
// the hold is over.
class PurgeHold {
 public:
  explicit PurgeHold(Duration length) : length_(length) {}

  bool has_started() const { return known_.has_value(); }
  void start(Timestamp known, Time now) {
    known_ = known;
    known_at_ = now;
  }

  // The database showed `time` between two readings of the steady clock.
  Timestamp horizon(Time before, Timestamp time, Time after) {
    constexpr Timestamp kTolerance = 2 * Clocks::kUsPerSecond;
    const Timestamp expected = *known_ + (after - known_at_) / std::chrono::microseconds(1);
    if (time > expected + kTolerance) {
      if (!ends_at_) ends_at_ = after + length_;
      if (after < *ends_at_) return expected;
    }
    ends_at_.reset();
    start(time, before);
    return time;
  }

  std::chrono::seconds left(Time now) const {
    return std::chrono::ceil<std::chrono::seconds>(ends_at_.value_or(now) - now);
  }

 private:
  const Duration length_;
  std::optional<Timestamp> known_;
  Time known_at_;
  std::optional<Time> ends_at_;
};

}  // namespace larder::postgres
