// Each event is picked with probability 1 / weight, whatever became of the others. So the weights
// add up to the true count on average, also when the weight changes or the traffic has a rhythm.
#include "telemetry/sampler.hpp"

#include <cmath>

namespace larder::telemetry {
namespace {

constexpr uint64_t kPicksPerSecond = 1000;

}  // namespace

void Sampler::begin_second(int64_t second) {
  const uint64_t expected = second == second_ + 1 ? offered_ : 0;
  second_ = second;
  weight_ = 1 + expected / kPicksPerSecond;
  offered_ = picks_at_weight_ = 0;
  next_ = draw_gap();
}

void Sampler::pick_next() {
  // A burst that the last second did not foretell.
  if (++picks_at_weight_ == kPicksPerSecond) {
    weight_ *= 2;
    picks_at_weight_ = 0;
  }
  next_ += 1 + draw_gap();
}

// A geometric variate, from the high bits of Knuth's MMIX generator.
uint64_t Sampler::draw_gap() {
  if (weight_ == 1) return 0;
  random_ = random_ * 6364136223846793005U + 1442695040888963407U;
  const double uniform = static_cast<double>((random_ >> 11) + 1) * 0x1p-53;
  return static_cast<uint64_t>(std::log(uniform) / std::log1p(-1 / static_cast<double>(weight_)));
}

}  // namespace larder::telemetry
