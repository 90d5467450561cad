#pragma once

#include <bit>
#include <charconv>
#include <concepts>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string_view>

namespace larder {

// The whole of `text` as a number, with no sign but a signed type's minus. An integer may be
// given a base.
template <typename Number, typename... Base>
std::optional<Number> parse_number(std::string_view text, Base... base) {
  Number number{};
  const char* end = text.data() + text.size();
  const auto parsed = std::from_chars(text.data(), end, number, base...);
  if (parsed.ec != std::errc() || parsed.ptr != end) return std::nullopt;
  return number;
}

constexpr size_t kMaxDigits = 20;  // of a 64-bit number, with its sign

// Returns the end of the digits. Needs room for kMaxDigits, and may write past that end.
template <std::integral Number>
char* write_decimal(char* at, Number number) {
  const auto small = static_cast<uint64_t>(number);
  if (small < 10) {
    *at = static_cast<char>('0' + small);
    return at + 1;
  }
  if (small >= 10'000 || std::endian::native != std::endian::little) {
    return std::to_chars(at, at + kMaxDigits, number).ptr;
  }
  // Four digits in one word, with no branch on how many there are: lengths vary unpredictably.
  const uint32_t hundreds = static_cast<uint32_t>(small) * 5243 >> 19;
  const uint32_t pairs = hundreds | (static_cast<uint32_t>(small) - 100 * hundreds) << 16;
  const uint32_t tens = pairs * 103 >> 10 & 0x000f'000f;
  const uint32_t digits = tens | (pairs - 10 * tens) << 8;
  const unsigned zeros = static_cast<unsigned>(__builtin_ctz(digits)) / 8;
  const uint32_t text = (digits | 0x3030'3030) >> 8 * zeros;
  std::memcpy(at, &text, sizeof text);
  return at + sizeof text - zeros;
}

template <std::unsigned_integral Number>
Number swap_big_endian(Number number) {
  if constexpr (std::endian::native == std::endian::big || sizeof(Number) == 1) {
    return number;
  } else if constexpr (sizeof(Number) == 2) {
    return __builtin_bswap16(number);
  } else if constexpr (sizeof(Number) == 4) {
    return __builtin_bswap32(number);
  } else {
    return __builtin_bswap64(number);
  }
}

template <std::unsigned_integral Number>
Number load_big_endian(const char* bytes) {
  Number number = 0;
  std::memcpy(&number, bytes, sizeof number);
  return swap_big_endian(number);
}

template <std::unsigned_integral Number>
void store_big_endian(char* bytes, Number number) {
  number = swap_big_endian(number);
  std::memcpy(bytes, &number, sizeof number);
}

}  // namespace larder
