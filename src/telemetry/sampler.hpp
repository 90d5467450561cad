#pragma once

#include <cstddef>
#include <cstdint>

namespace larder::telemetry {

// Picks about so many events a second, at random: all of them while they are few, and an ever
// smaller share as they grow. Used by one thread.
class Sampler {
 public:
  Sampler(uint64_t seed, uint64_t picks_per_second)
      : picks_per_second_(picks_per_second), random_(seed) {}

  // Offers `count` events, and calls `take(index, weight)` for each that is picked, in order. The
  // weight is the number of events that it stands for.
  template <typename Take>
  void offer(size_t count, int64_t second, Take take) {
    if (second != second_) [[unlikely]]
      begin_second(second);
    offered_ += count;
    while (next_ < count) [[unlikely]] {
      take(next_, weight_);
      pick_next();
    }
    next_ -= count;
  }

 private:
  void begin_second(int64_t second);
  void pick_next();
  void pick_in_next_run();

  const uint64_t picks_per_second_;
  int64_t second_ = 0;
  uint64_t offered_ = 0;      // in this second
  uint64_t next_ = 0;         // events to pass over before the next pick
  uint64_t rest_of_run_ = 0;  // from that pick on
  uint64_t weight_ = 1;
  uint64_t picks_at_weight_ = 0;
  uint64_t random_;
};

}  // namespace larder::telemetry
