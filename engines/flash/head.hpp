// A record on the disk is a head, the key, and the value or its frames
// (memory/compression/frames.hpp). Nothing but the index leads to one, so there are no tombstones.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

#include "larder/engine.h"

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

}  // namespace larder::flash
