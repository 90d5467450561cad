// A record on the disk is a head, the key, and the value or its frames
// (memory/compression/frames.hpp). Nothing but the index leads to one, so there are no tombstones.
#pragma once

#include <bit>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "larder/engine.h"
#include "memory/items/hash.hpp"

namespace larder::flash {

static_assert(std::endian::native == std::endian::little, "a head is stored as it lies in memory");

struct [[gnu::packed]] Head {
  size_t record_bytes() const { return sizeof(Head) + key_bytes + stored_bytes; }
  bool is_compressed() const { return stored_bytes < value_bytes; }

  uint32_t sum;        // of the rest, and of the key
  uint32_t value_sum;  // of the value as it is stored
  uint64_t cas;
  uint32_t flags;
  uint32_t value_bytes;
  uint32_t stored_bytes;
  uint32_t accessed_on;  // a date
  uint8_t key_bytes;
  uint8_t dictionary;
};

constexpr size_t kMostHeadAndKeyBytes = sizeof(Head) + LARDER_MAX_KEY_BYTES;

// A head's sum holds only at its address, and in one filling of its page. So what an earlier record
// left there, if a write was lost, is damage and not an older value.
inline uint32_t sum_of_head(std::string_view head_and_key, uint64_t address, uint64_t generation) {
  head_and_key.remove_prefix(sizeof(Head::sum));
  const uint64_t seed = generation * 0x9e3779b97f4a7c15 + address;
  return static_cast<uint32_t>(
      XXH3_64bits_withSeed(head_and_key.data(), head_and_key.size(), seed));
}

inline uint32_t sum_of_value(std::string_view stored) {
  return static_cast<uint32_t>(XXH3_64bits(stored.data(), stored.size()));
}

}  // namespace larder::flash
