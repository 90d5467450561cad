#pragma once

#include <cstdint>
#include <string_view>

#include "memory/items/blob.hpp"

namespace larder::flash {

// Both are the low half of XXH3-64. Thread-safe.

// A head's sum holds only at its address, and in one filling of its page. So what an earlier record
// left there, if a write was lost, is damage and not an older value.
uint32_t sum_of_head(std::string_view head_and_key, uint64_t address, uint64_t generation);
// Of `front` and then `blob`, which may be null.
uint32_t sum_of_value(std::string_view front, const memory::Blob* blob = nullptr);

}  // namespace larder::flash
