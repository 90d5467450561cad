// One event is picked from each run of `weight` events, at a random place. So the weights add up to
// the true count, also when the traffic has a rhythm.
#include "telemetry/sampler.hpp"

namespace larder::telemetry {

void Sampler::begin_second(int64_t second) {
  const uint64_t expected = second == second_ + 1 ? offered_ : 0;
  second_ = second;
  weight_ = 1 + expected / picks_per_second_;
  offered_ = picks_at_weight_ = next_ = 0;
  pick_in_next_run();
}

void Sampler::pick_next() {
  // A burst that the last second did not foretell.
  if (++picks_at_weight_ == picks_per_second_) {
    weight_ *= 2;
    picks_at_weight_ = 0;
  }
  next_ += rest_of_run_;
  pick_in_next_run();
}

// By the high bits of Knuth's MMIX generator.
void Sampler::pick_in_next_run() {
  random_ = random_ * 6364136223846793005U + 1442695040888963407U;
  const uint64_t place = (random_ >> 32) * weight_ >> 32;
  next_ += place;
  rest_of_run_ = weight_ - place;
}

}  // namespace larder::telemetry
