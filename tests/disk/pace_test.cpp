#include "kit/pace.hpp"

#include <gtest/gtest.h>

namespace larder::kit {
namespace {

using namespace std::chrono_literals;

// After pieces of work of these lengths, the rest is fifty times `believed`.
void expect_rest(std::initializer_list<Duration> works, Duration believed) {
  Pace pace;
  Time now;
  for (const Duration work : works) {
    pace.note_work(now, now + work);
    now += work;
  }
  EXPECT_FALSE(pace.has_rested(50, now + 50 * believed - 1ns));
  EXPECT_TRUE(pace.has_rested(50, now + 50 * believed));
}

TEST(Pace, AStallIsNotMultiplied) {
  expect_rest({1s}, 0s);
  expect_rest({2ms, 1s}, 2ms);
  expect_rest({1s, 2ms}, 2ms);
}

TEST(Pace, WorkThatIsSlowAgainOrVerySlowIsBelieved) {
  expect_rest({2ms, 1s, 1s}, 1s);
  expect_rest({60s}, 55s);
}

}  // namespace
}  // namespace larder::kit
