#pragma once

#include <cstdint>

namespace larder {

// The time by which items expire, in Unix seconds. Thread-safe, and never goes back.
class Clock {
 public:
  virtual ~Clock() = default;
  virtual int64_t now() const = 0;
};

// The wall clock as it was at start, advanced steadily. Setting the system's date therefore neither
// shortens nor lengthens a TTL.
class SystemClock final : public Clock {
 public:
  SystemClock();
  int64_t now() const override;

 private:
  int64_t boot_to_unix_ns_;
};

// For time-outs. Cheap, and good to a few milliseconds.
int64_t coarse_steady_ms();

}  // namespace larder
