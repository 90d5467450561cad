// One event is picked from each run of `weight` events, at a random place. So the weights add up to
// the true count, also when the traffic has a rhythm.
#include "telemetry/sampler.hpp"

#include <algorithm>
#include <utility>

namespace larder::telemetry {

void Sampler::begin_second(int64_t second) {
  constexpr uint64_t kPicksPerSecond = 1000;
  const auto seconds = static_cast<uint64_t>(second - std::exchange(second_, second));
  picks_ahead_ -= std::min(picks_ahead_, seconds * kPicksPerSecond);
  next_ = 0;
  pick_in_next_run();
}

// By the high bits of Knuth's MMIX generator.
void Sampler::pick_in_next_run() {
  constexpr uint64_t kMostHalvings = 24;
  weight_ = uint64_t{1} << std::min(picks_ahead_ / burst_, kMostHalvings);
  random_ = random_ * 6364136223846793005U + 1442695040888963407U;
  const uint64_t place = (random_ >> 32) * weight_ >> 32;
  next_ += place;
  rest_of_run_ = weight_ - place;
}

}  // namespace larder::telemetry
