#pragma once

#include <xxhash.h>

#include <cstdint>
#include <string_view>

// This makes XXH3 choose the processor's widest vectors at run time. The results are the same.
#if defined(LARDER_XXH_DISPATCH)
#include <xxh_x86dispatch.h>
#endif

namespace larder::disk {

inline uint64_t checksum(std::string_view bytes) {
  return XXH3_64bits(bytes.data(), bytes.size());
}

}  // namespace larder::disk
