#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <functional>
#include <random>
#include <string_view>

#include "common/sample_table.hpp"

namespace larder::telemetry {

// Gives each key its place in the sample. Every request pays for `rank`, so that is a few
// multiplications. The seed is secret, so that no client can choose keys that are all followed.
class Ranker {
 public:
  explicit Ranker(uint64_t seed) {
    std::mt19937_64 random(seed);
    for (uint64_t& each : seeds_) each = random() | 1;
  }

  uint32_t rank(std::string_view key) const {
    const char* at = key.data();
    const char* const end = at + key.size();
    uint64_t sum = key.size();
    if (key.size() > 16) {
      do {
        sum = (load(at) ^ std::rotl(sum, 32)) * seeds_[0] + load(at + 8) * seeds_[1];
        at += 16;
      } while (at < end - 16);
      return finish(load(end - 16) ^ sum, load(end - 8));
    }
    if (key.size() >= 8) return finish(load(at), load(end - 8) + sum);
    for (const char byte : key) sum = sum << 8 | static_cast<uint8_t>(byte);
    return finish(sum, sum);
  }

  SampledKey identify(std::string_view key) const {
    return {rank(key), static_cast<uint32_t>(std::hash<std::string_view>()(key)) | 1};
  }

 private:
  static uint64_t load(const char* at) {
    uint64_t word;  // NOLINT: filled below
    std::memcpy(&word, at, sizeof word);
    return word;
  }

  uint32_t finish(uint64_t a, uint64_t b) const {
    const auto product = static_cast<__uint128_t>(a ^ seeds_[2]) * (b ^ seeds_[3]);
    const uint64_t folded = static_cast<uint64_t>(product) ^ static_cast<uint64_t>(product >> 64);
    return static_cast<uint32_t>(folded * seeds_[0] >> 32);
  }

  std::array<uint64_t, 4> seeds_{};
};

}  // namespace larder::telemetry
