#pragma once

#include <algorithm>
#include <utility>

#include "kit/time.hpp"

namespace larder::kit {

// Keeps recurring work to a share of a thread's time, by a rest in proportion to it. A stall of the
// machine must not be multiplied too, so work that takes longer than it did before is believed only
// the second time, or for what no stall would explain. For one thread.
class Pace {
 public:
  void note_work(Time started_at, Time now = steady_now()) {
    constexpr std::chrono::seconds kLongestStall(5);
    const Duration took = now - started_at;
    work_ = std::clamp<Duration>(std::exchange(last_took_, took), took - kLongestStall, took);
    ended_at_ = now;
  }

  bool has_rested(int times_the_work, Time now = steady_now()) const {
    return now - ended_at_ >= work_ * times_the_work;
  }

 private:
  Duration last_took_{};
  Duration work_{};
  Time ended_at_;
};

}  // namespace larder::kit
