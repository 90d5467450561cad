#include "telemetry/slow_log.hpp"

#include <algorithm>
#include <chrono>
#include <utility>

#include "base/clock.hpp"

namespace larder::telemetry {
namespace {

void append(std::deque<Delay>& delays, size_t most, Delay delay) {
  const auto date = std::chrono::system_clock::now().time_since_epoch();
  delay.date_ms = std::chrono::floor<std::chrono::milliseconds>(date).count() -
                  (coarse_steady_ms() - delay.began_ms);
  if (delays.size() == most) delays.pop_front();
  delays.push_back(std::move(delay));
}

int64_t overlap_ms(const Delay& a, const Delay& b) {
  return std::min(a.began_ms + a.duration_ms, b.began_ms + b.duration_ms) -
         std::max(a.began_ms, b.began_ms);
}

}  // namespace

void SlowLog::add_requests(Delay delay) {
  const int64_t second = (delay.began_ms + delay.duration_ms) / 1000;
  const std::lock_guard lock(mutex_);
  slow_requests.add(delay.requests);
  if (second > second_) added_in_second_ = 0;
  second_ = std::max(second, second_);
  if (++added_in_second_ > kMostRequestsPerSecond) {
    const auto quickest = std::ranges::min_element(requests_.end() - kMostRequestsPerSecond,
                                                   requests_.end(), {}, &Delay::duration_ms);
    if (quickest->duration_ms >= delay.duration_ms) return;
    requests_.erase(quickest);
  }
  append(requests_, kMostRequests, std::move(delay));
}

bool SlowLog::add_stall(int64_t began_ms, int64_t duration_ms, Wait of) {
  const std::lock_guard lock(mutex_);
  for (Delay& stall : stalls_) {
    if (stall.began_ms != began_ms || stall.waited_for != of) continue;
    stalled_ms.add(duration_ms - std::exchange(stall.duration_ms, duration_ms));
    return false;
  }
  (of == Wait::kWorker ? worker_stalls : process_stalls).add();
  stalled_ms.add(duration_ms);
  append(stalls_, kMostStalls, {began_ms, duration_ms, of});
  return true;
}

std::vector<Delay> SlowLog::latest_first() const {
  const std::lock_guard lock(mutex_);
  std::vector<Delay> delays(requests_.begin(), requests_.end());
  // A request cannot tell that the whole process stood still.
  for (Delay& delay : delays) {
    for (const Delay& stall : stalls_) {
      if (stall.waited_for == Wait::kProcess && 2 * overlap_ms(delay, stall) > delay.duration_ms) {
        delay.waited_for = Wait::kProcess;
      }
    }
  }
  delays.insert(delays.end(), stalls_.begin(), stalls_.end());
  std::ranges::stable_sort(delays, std::greater(), &Delay::began_ms);
  return delays;
}

void SlowLog::reset_counts() {
  for (Counter* counter : {&slow_requests, &worker_stalls, &process_stalls, &stalled_ms}) {
    counter->reset();
  }
}

}  // namespace larder::telemetry
