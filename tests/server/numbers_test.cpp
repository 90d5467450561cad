#include "common/numbers.hpp"

#include <gtest/gtest.h>

#include <array>
#include <string>

namespace larder {
namespace {

template <typename Number>
std::string decimal(Number number) {
  std::array<char, kMaxDigits> room{};
  return {room.data(), write_decimal(room.data(), number)};
}

TEST(WriteDecimal, AgreesWithTheStandardLibrary) {
  for (int number = -20; number < 20'000; ++number) {
    ASSERT_EQ(decimal(number), std::to_string(number));
  }
  EXPECT_EQ(decimal(UINT32_MAX), "4294967295");
  EXPECT_EQ(decimal(uint64_t{1} << 32), "4294967296");
  EXPECT_EQ(decimal(UINT64_MAX), "18446744073709551615");
  EXPECT_EQ(decimal(INT64_MIN), "-9223372036854775808");
}

}  // namespace
}  // namespace larder
