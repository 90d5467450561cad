#pragma once

#include <cstddef>
#include <cstdint>

namespace larder::telemetry {

// Picks about a thousand events a second, at random: all of them while they are few, and an ever
// smaller share as they grow. Used by one thread.
class Sampler {
 public:
  // Each time that it is a further `burst` picks ahead of that pace, it halves the share.
  Sampler(uint64_t seed, uint64_t burst) : burst_(burst), random_(seed) {}

  // Offers `count` events, and calls `take(index, weight)` for each that is picked, in order. The
  // weight is the number of events that it stands for.
  template <typename Take>
  void offer(size_t count, int64_t second, Take take) {
    if (second > second_) [[unlikely]]
      begin_second(second);
    while (next_ < count) [[unlikely]] {
      take(next_, weight_);
      ++picks_ahead_;
      next_ += rest_of_run_;
      pick_in_next_run();
    }
    next_ -= count;
  }

 private:
  void begin_second(int64_t second);
  void pick_in_next_run();

  const uint64_t burst_;
  int64_t second_ = 0;
  uint64_t picks_ahead_ = 0;
  uint64_t next_ = 0;         // events to pass over before the next pick
  uint64_t rest_of_run_ = 1;  // from that pick on
  uint64_t weight_ = 1;
  uint64_t random_;
};

}  // namespace larder::telemetry
