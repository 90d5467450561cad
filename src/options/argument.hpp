// The value of a flag, and its readings as a number.
//
// memcached takes the digits at the front of most values, or 0 if there are none, and ignores the
// rest. Service files rely on that, so these readers apply a unit that they know, and only warn of
// other text. They throw UsageError for a number that memcached would not start with either.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace larder::options {

struct Argument {
  std::string flag;  // as the log names it
  std::string_view text;

  int port() const;
  unsigned octal_mask() const;
  uint64_t memory_bytes() const;
  uint32_t item_bytes() const;

  // These four lower a number that is more than `most`.
  uint32_t number(uint32_t least, uint32_t most) const;
  uint32_t count(uint32_t least, uint32_t most) const;      // may end in k
  uint32_t size(uint64_t unit_bytes, uint32_t most) const;  // both in that unit
  uint32_t seconds(uint32_t most) const;                    // a negative one is 0

  uint32_t exact_seconds() const;  // for Larder's own flags, which allow no other text

  void require_number() const;
};

// Whether all of `word` is a unit of size or time.
bool is_unit(std::string_view word);

}  // namespace larder::options
