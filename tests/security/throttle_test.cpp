#include "access/throttle.hpp"

#include <gtest/gtest.h>

#include <string>

namespace larder::access {
namespace {

class ThrottleTest : public testing::Test {
 protected:
  int64_t wrong(const char* host, std::string_view user, std::string_view token) {
    return throttle_.pause_ms(address(host), user, token, false, now_ms_);
  }
  int64_t right(const char* host, std::string_view user) {
    return throttle_.pause_ms(address(host), user, "right", true, now_ms_);
  }
  void guess(const char* host, std::string_view user, int times) {
    for (int i = 0; i < times; ++i) wrong(host, user, std::to_string(i));
  }
  // Each has another port.
  net::Address address(const char* host) { return resolve_host(host, ++port_).addresses.at(0); }

  Throttle throttle_{/*seed=*/1};
  int64_t now_ms_ = 1'000'000;
  uint16_t port_ = 0;
};

TEST_F(ThrottleTest, GuessesDelayEveryVerdictForThatNameAndAddressAlone) {
  guess("192.0.2.1", "app", 4);
  EXPECT_EQ(right("192.0.2.1", "app"), 0);
  EXPECT_EQ(wrong("192.0.2.1", "app", "a"), Throttle::kFirstRefusalsMs);
  EXPECT_EQ(wrong("192.0.2.1", "app", "b"), Throttle::kLaterRefusalsMs);
  EXPECT_EQ(right("192.0.2.1", "app"), Throttle::kWhileGuessedMs);
  EXPECT_EQ(right("192.0.2.1", "APP@elsewhere"), Throttle::kWhileGuessedMs);
  EXPECT_EQ(right("192.0.2.1", "ops"), 0);
  EXPECT_EQ(right("192.0.2.2", "app"), 0);
}

TEST_F(ThrottleTest, AnOutdatedPasswordDoesNotDelayTheRightOne) {
  for (int i = 0; i < 100; ++i) wrong("192.0.2.1", "app", "old");
  EXPECT_EQ(wrong("192.0.2.1", "app", "old"), Throttle::kLaterRefusalsMs);
  EXPECT_EQ(right("192.0.2.1", "app"), 0);
}

TEST_F(ThrottleTest, AMinuteOfQuietForgivesAnyNumber) {
  guess("192.0.2.1", "app", 1000);
  now_ms_ += 59'000;
  EXPECT_EQ(right("192.0.2.1", "app"), Throttle::kWhileGuessedMs);
  now_ms_ += 1'000;
  EXPECT_EQ(right("192.0.2.1", "app"), 0);
}

TEST_F(ThrottleTest, ManyNamesSlowTheirOwnAddressAlone) {
  for (int i = 0; i < 20'000; ++i) wrong("192.0.2.1", std::to_string(i), std::to_string(i));
  EXPECT_EQ(wrong("192.0.2.1", "one more", "x"), Throttle::kLaterRefusalsMs);
  EXPECT_EQ(right("192.0.2.2", "app"), 0);
}

TEST_F(ThrottleTest, AnIpv6NetworkIsOneAddress) {
  guess("2001:db8::1", "app", 5);
  EXPECT_EQ(right("2001:db8::2", "app"), Throttle::kWhileGuessedMs);
  EXPECT_EQ(right("2001:db8:0:1::1", "app"), 0);
}

}  // namespace
}  // namespace larder::access
