#include "telemetry/watchdog.hpp"

#include <algorithm>

#include "base/clock.hpp"
#include "base/log.hpp"

namespace larder::telemetry {
namespace {

constexpr std::chrono::milliseconds kLookInterval(50);

}  // namespace

Watchdog::Watchdog(SlowLog& log, std::span<const std::unique_ptr<net::Worker>> workers)
    : log_(log), workers_(workers), due_ms_(coarse_steady_ms()), chore_("larder-watchdog", [this] {
        look();
        return kLookInterval;
      }) {}

void Watchdog::look() {
  const int64_t now_ms = coarse_steady_ms();
  if (const int64_t late_ms = now_ms - due_ms_; late_ms >= kStallMs) {
    log_.add_stall(due_ms_, late_ms, Wait::kProcess);
    resumed_ms_ = now_ms;
    if (may_log(now_ms)) {
      log::warning("the process stalled for {} ms: it was stopped, swapped out or given no CPU",
                   late_ms);
    }
  }
  for (size_t index = 0; index < workers_.size(); ++index) {
    const int64_t busy_since_ms = workers_[index]->busy_since_ms();
    const int64_t began_ms = std::max(busy_since_ms, resumed_ms_);
    if (busy_since_ms == 0 || now_ms - began_ms < kStallMs) continue;
    if (log_.add_stall(began_ms, now_ms - began_ms, Wait::kWorker) && may_log(now_ms)) {
      log::warning("worker {} has stalled for {} ms, and its clients wait: see `larderctl slow`",
                   index, now_ms - began_ms);
    }
  }
  due_ms_ = now_ms + kLookInterval.count();
}

bool Watchdog::may_log(int64_t now_ms) {
  if (now_ms < quiet_until_ms_) return false;
  quiet_until_ms_ = now_ms + 1000;
  return true;
}

}  // namespace larder::telemetry
