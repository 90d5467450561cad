#pragma once

#include <algorithm>
#include <bitset>
#include <cstdint>
#include <string_view>

namespace larder::memory {

// Values that have little in common get a dictionary each.
enum class Kind : uint8_t {
  kMarkup,
  kQuoted,  // JSON, and PHP's serialize
  kBinary,  // pickle, Marshal, MessagePack, Protocol Buffers
  kText,
  kNoise,  // random, encrypted or compressed already
};
constexpr size_t kKindsWithDictionaries = 4;

// Judges by at most 256 bytes, from all over the value.
inline Kind kind_of(std::string_view value) {
  constexpr size_t kRuns = 8, kRunBytes = 32;
  const size_t stride = std::max(value.size() / kRuns, kRunBytes);
  std::bitset<256> seen;
  size_t count = 0, high = 0, controls = 0, angles = 0, quotes = 0;
  for (size_t at = 0; at < value.size() && count < kRuns * kRunBytes; at += stride) {
    for (const unsigned char byte : value.substr(at, kRunBytes)) {
      seen[byte] = true;
      ++count;
      high += byte >> 7;
      controls += byte < '\t' || (byte > '\r' && byte < ' ') ? 1 : 0;
      angles += byte == '<' || byte == '>' ? 1 : 0;
      quotes += byte == '"' ? 1 : 0;
    }
  }
  // Of 256 random bytes about 162 are distinct, and a larger share of fewer.
  if (high >= count / 4 && seen.count() > count / 2 && controls != 0) return Kind::kNoise;
  if (controls * 64 >= count) return Kind::kBinary;
  if (value.starts_with('{') || value.starts_with('[') || quotes > 2 * angles + 1) {
    return Kind::kQuoted;
  }
  return angles != 0 ? Kind::kMarkup : Kind::kText;
}

}  // namespace larder::memory
