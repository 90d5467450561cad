#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

namespace larder {

// One reading of a Clock.
struct Moment {
  int64_t now = 0;
  int64_t wall_lead = 0;

  // Between times on the clock, and Unix dates. In both, 0 is never and 1 is long ago.
  constexpr int64_t date_of(int64_t time) const { return shifted(time, wall_lead); }
  constexpr int64_t time_of(int64_t date) const { return shifted(date, -wall_lead); }

 private:
  static constexpr int64_t shifted(int64_t time, int64_t by) {
    return time == 0 ? 0 : std::max<int64_t>(time + by, 1);
  }
};

// The time by which items expire, in seconds. Thread-safe.
class Clock {
 public:
  virtual ~Clock() = default;
  // Starts at the Unix time, and never goes back.
  virtual int64_t now() const = 0;
  // How far the system's date is ahead of now().
  virtual int64_t wall_lead() const = 0;

  virtual Moment read() const { return {now(), wall_lead()}; }
};

// The wall clock as it was at start, advanced steadily. Setting the system's date therefore neither
// shortens nor lengthens a TTL, and shows only in wall_lead.
class SystemClock final : public Clock {
 public:
  SystemClock();
  int64_t now() const override;
  int64_t wall_lead() const override;
  Moment read() const override;

 private:
  const int64_t boot_to_unix_ns_;
  mutable std::atomic<int64_t> wall_lead_s_{0};
};

// For time-outs. Cheap, and good to a few milliseconds.
int64_t coarse_steady_ms();

}  // namespace larder
