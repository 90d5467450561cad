#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <numeric>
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
  std::array<uint16_t, 256> counts{};
  size_t count = 0;
  for (size_t at = 0; at < value.size() && count < kRuns * kRunBytes; at += stride) {
    const std::string_view run = value.substr(at, kRunBytes);
    for (const unsigned char byte : run) ++counts[byte];
    count += run.size();
  }
  const auto among = [&](size_t first, size_t end) -> size_t {
    return std::accumulate(counts.begin() + first, counts.begin() + end, uint16_t{0});
  };
  uint16_t distinct = 0;
  for (const uint16_t each : counts) distinct += std::min<uint16_t>(each, 1);
  const size_t controls = among(0, '\t') + among('\r' + 1, ' ');
  const size_t angles = counts['<'] + counts['>'];
  const size_t quotes = counts['"'];
  // Of 256 random bytes about 162 are distinct, and a larger share of fewer.
  if (controls != 0 && distinct > count / 2 && among(128, 256) >= count / 4) return Kind::kNoise;
  if (controls * 64 >= count) return Kind::kBinary;
  if (value.starts_with('{') || value.starts_with('[') || quotes > 2 * angles + 1) {
    return Kind::kQuoted;
  }
  return angles != 0 ? Kind::kMarkup : Kind::kText;
}

}  // namespace larder::memory
