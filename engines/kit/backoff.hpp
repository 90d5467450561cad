#pragma once

#include <algorithm>

#include "kit/time.hpp"

namespace larder::kit {

// Spaces out attempts to connect. The pause doubles with each attempt, and counts from the start of
// the last. So a connection that has lasted is replaced at once, and one that fails as soon as it
// is made is not replaced in a tight loop. For one thread.
class Backoff {
 public:
  Backoff(Duration shortest, Duration longest) : shortest_(shortest), longest_(longest) {}

  // Up to a quarter early, by the clock's last digits, so that servers do not all come at once.
  Time next_attempt_at() const {
    return attempted_at_ + pause_ -
           pause_ * (attempted_at_.time_since_epoch().count() % 251) / 1000;
  }

  void note_attempt(Time now) {
    attempted_at_ = now;
    pause_ = std::clamp(2 * pause_, shortest_, longest_);
  }
  void note_success() { pause_ = shortest_; }

 private:
  Duration shortest_;
  Duration longest_;
  Duration pause_{};
  Time attempted_at_;
};

}  // namespace larder::kit
