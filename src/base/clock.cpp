#include "base/clock.hpp"

#include <cstdlib>
#include <ctime>

#include "base/log.hpp"

namespace larder {
namespace {

constexpr int64_t kNsPerSecond = 1'000'000'000;

int64_t read_ns(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return time.tv_sec * kNsPerSecond + time.tv_nsec;
}

// CLOCK_BOOTTIME counts time spent suspended, so items expire during a suspend too.
int64_t read_boot_to_unix_ns() {
  const int64_t unix_ns = read_ns(CLOCK_REALTIME);
  return unix_ns - read_ns(CLOCK_BOOTTIME);
}

// A pause between the two readings makes the result too small, and seldom comes twice in a row.
int64_t reread_boot_to_unix_ns(int64_t first_ns) {
  return std::max(first_ns, read_boot_to_unix_ns());
}

int64_t nearest_second(int64_t ns) {
  return (ns + (ns < 0 ? -kNsPerSecond : kNsPerSecond) / 2) / kNsPerSecond;
}

}  // namespace

SystemClock::SystemClock() : boot_to_unix_ns_(reread_boot_to_unix_ns(read_boot_to_unix_ns())) {}

// The lead moves only by whole seconds, and only once it is well out, so it cannot flicker.
int64_t SystemClock::wall_lead() const {
  const int64_t lead_s = wall_lead_s_.load(std::memory_order_relaxed);
  const int64_t seen_ns = read_boot_to_unix_ns();
  if (std::abs(seen_ns - boot_to_unix_ns_ - lead_s * kNsPerSecond) < kNsPerSecond * 3 / 4) {
    return lead_s;
  }
  const int64_t new_lead_s = nearest_second(reread_boot_to_unix_ns(seen_ns) - boot_to_unix_ns_);
  if (wall_lead_s_.exchange(new_lead_s, std::memory_order_relaxed) != new_lead_s) {
    log::info("the system's date has moved by {:+} seconds: dates follow it, and TTLs do not",
              new_lead_s - lead_s);
  }
  return new_lead_s;
}

// Every batch pays for this. The coarse date is enough to see that the lead is as it was.
Moment SystemClock::read() const {
  const int64_t now_ns = read_ns(CLOCK_BOOTTIME) + boot_to_unix_ns_;
  const int64_t lead_s = wall_lead_s_.load(std::memory_order_relaxed);
  const int64_t drift_ns = read_ns(CLOCK_REALTIME_COARSE) - now_ns - lead_s * kNsPerSecond;
  return {now_ns / kNsPerSecond, std::abs(drift_ns) < kNsPerSecond / 2 ? lead_s : wall_lead()};
}

int64_t SystemClock::now() const {
  return (read_ns(CLOCK_BOOTTIME) + boot_to_unix_ns_) / kNsPerSecond;
}

int64_t coarse_steady_ms() {
  return read_ns(CLOCK_MONOTONIC_COARSE) / 1'000'000;
}

}  // namespace larder
