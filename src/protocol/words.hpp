#pragma once

#include <algorithm>
#include <cstring>
#include <limits>
#include <string_view>

#include "common/numbers.hpp"

namespace larder::protocol {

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
    const auto* space = static_cast<const char*>(std::memchr(at_, ' ', rest().size()));
    return take_until(space != nullptr ? space : end_);
  }

  // Takes the next word only if it is a few plain digits, as most numbers are, in one pass.
  bool take_digits(uint32_t& number) {
    const char* stop = at_;
    const char* const limit = at_ + std::min<ptrdiff_t>(end_ - at_, 9);
    uint32_t sum = 0;
    for (; stop != limit && static_cast<unsigned char>(*stop - '0') < 10; ++stop) {
      sum = 10 * sum + static_cast<uint32_t>(*stop - '0');
    }
    if (stop == at_ || (stop != end_ && *stop != ' ')) return false;
    take_until(stop);
    number = sum;
    return true;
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
