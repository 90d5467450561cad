#pragma once

#include <cstdint>
#include <string_view>

namespace larder::memory {

// What items take in a full cache, for each of their nominal bytes. The engine reports it as the
// `stats` of this group.
struct Footprint {
  static constexpr std::string_view kGroup = "footprint";
  static constexpr std::string_view kNoiseStat = "noise_permille";
  static constexpr std::string_view kOtherStat = "other_permille";
  static constexpr std::string_view kFixedStat = "fixed_bytes";

  // An item's nominal bytes are its key, its value, and these for a header and a place in the
  // index.
  static constexpr uint32_t kItemOverheadBytes = 20;
  // A smaller cache compresses nothing, since the tables would take more than they save.
  static constexpr uint64_t kLeastCompressedMemoryBytes = 8 << 20;

  bool operator==(const Footprint&) const = default;
  uint64_t of(uint64_t nominal_bytes, bool is_noise) const {
    return nominal_bytes * (is_noise ? noise_permille : other_permille) / 1000;
  }

  uint32_t noise_permille = 1000;  // for values of Kind::kNoise
  uint32_t other_permille = 1000;
  uint64_t fixed_bytes = 0;  // that compression takes itself
};

}  // namespace larder::memory
