#pragma once

#include <tuple>

#include "kit/queue.hpp"

namespace larder::kit {

// A sleep that another thread can cut short. Thread-safe.
class Alarm {
 public:
  static constexpr Duration kUntilRung = std::chrono::hours(24 * 365);

  // False if the alarm is stopped, before the sleep or during it.
  bool sleep(Duration longest) {
    if (longest > Duration::zero()) {
      rings_.take([](auto& rings) { rings.clear(); }, steady_now() + longest);
    }
    return !is_stopped();
  }

  // Ends one sleep: the current one, or else the next.
  void ring() { std::ignore = rings_.push(true); }
  // Ends every sleep, for good.
  void stop() { rings_.close(); }
  bool is_stopped() const { return rings_.is_closed(); }

 private:
  Queue<bool> rings_{1};
};

}  // namespace larder::kit
