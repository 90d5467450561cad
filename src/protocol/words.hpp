#pragma once

#include <algorithm>
#include <bit>
#include <cstring>
#include <limits>
#include <string_view>

#include "common/numbers.hpp"

#if defined(__SSE2__)
#include <emmintrin.h>
#endif

namespace larder::protocol {

// The first space or control character, or `end`. For a key, calling memchr costs twice as much.
inline const char* find_blank(const char* at, const char* end) {
#if defined(__SSE2__)
  for (; end - at >= 16; at += 16) {
    const __m128i bytes = _mm_loadu_si128(reinterpret_cast<const __m128i*>(at));
    const __m128i blanks = _mm_cmpeq_epi8(_mm_min_epu8(bytes, _mm_set1_epi8(' ')), bytes);
    if (const unsigned found = _mm_movemask_epi8(blanks)) return at + std::countr_zero(found);
  }
#else
  constexpr uint64_t kOnes = 0x0101'0101'0101'0101;
  for (uint64_t bytes = 0; std::endian::native == std::endian::little && end - at >= 8; at += 8) {
    std::memcpy(&bytes, at, sizeof bytes);
    const uint64_t found = (bytes - kOnes * (' ' + 1)) & ~bytes & kOnes << 7;
    if (found != 0) return at + std::countr_zero(found) / 8;
  }
#endif
  while (at != end && static_cast<unsigned char>(*at) > ' ') ++at;
  return at;
}

// As parse_number, and quicker for the few digits that a command's numbers mostly have. GCC builds
// a std::optional in memory and stalls on reading it back, which took 6% of a set's time.
template <std::integral Number>
[[nodiscard]] bool read_number(std::string_view word, Number& number) {
  Number sum = 0;
  size_t digits = 0;
  for (; digits < std::min<size_t>(word.size(), std::numeric_limits<Number>::digits10); ++digits) {
    if (word[digits] < '0' || word[digits] > '9') break;
    sum = 10 * sum + static_cast<Number>(word[digits] - '0');
  }
  number = sum;
  if (digits == word.size()) return digits != 0;
  const std::optional<Number> parsed = parse_number<Number>(word);
  number = parsed.value_or(0);
  return parsed.has_value();
}

// Takes a line apart at its spaces.
class Words {
 public:
  explicit Words(std::string_view line) : at_(line.data()), end_(line.data() + line.size()) {
    skip_spaces();
  }

  bool empty() const { return at_ == end_; }
  std::string_view rest() const { return {at_, static_cast<size_t>(end_ - at_)}; }

  // Empty once there are no more. For words of a few bytes.
  std::string_view next() {
    if (empty()) return {};
    const char* stop = at_ + 1;
    while (stop != end_ && *stop != ' ') ++stop;
    return take_until(stop);
  }

  // The same, and faster for a word as long as a key usually is.
  std::string_view next_key() {
    if (empty()) return {};
    const char* stop = find_blank(at_, end_);
    while (stop != end_ && *stop != ' ') [[unlikely]]
      stop = find_blank(stop + 1, end_);
    return take_until(stop);
  }

  std::string_view last() const {
    const std::string_view trimmed = rest().substr(0, rest().find_last_not_of(' ') + 1);
    return trimmed.substr(trimmed.rfind(' ') + 1);
  }

  size_t count() const {
    size_t words = 0;
    for (Words copy = *this; !copy.empty(); copy.next()) ++words;
    return words;
  }

 private:
  std::string_view take_until(const char* stop) {
    const std::string_view word(at_, static_cast<size_t>(stop - at_));
    at_ = stop == end_ ? stop : stop + 1;
    skip_spaces();
    return word;
  }

  void skip_spaces() {
    while (at_ != end_ && *at_ == ' ') [[unlikely]]
      ++at_;
  }

  const char* at_;
  const char* end_;
};

}  // namespace larder::protocol
