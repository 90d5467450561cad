#include "base/clock.hpp"

#include <ctime>

namespace larder {
namespace {

constexpr int64_t kNsPerSecond = 1'000'000'000;

int64_t read_ns(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return time.tv_sec * kNsPerSecond + time.tv_nsec;
}

}  // namespace

// CLOCK_BOOTTIME counts time spent suspended, so items expire during a suspend too.
SystemClock::SystemClock() : boot_to_unix_ns_(read_ns(CLOCK_REALTIME) - read_ns(CLOCK_BOOTTIME)) {}

int64_t SystemClock::now() const {
  return (read_ns(CLOCK_BOOTTIME) + boot_to_unix_ns_) / kNsPerSecond;
}

int64_t coarse_steady_ms() {
  return read_ns(CLOCK_MONOTONIC_COARSE) / 1'000'000;
}

}  // namespace larder
