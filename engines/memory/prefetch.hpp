#pragma once

#include <cstddef>
#include <span>

namespace larder::memory {

// Work is done in groups of this many, so that their cache misses overlap.
constexpr size_t kPrefetchGroup = 64;

// A prefetch that misses the TLB holds the processor up until the page walk ends, and walks overlap
// only with those of nearby instructions. So addresses are worked out first and then fetched in one
// tight loop: spreading the same prefetches through the work is several times slower.
inline void prefetch_all(std::span<const void* const> addresses, size_t lines = 1) {
  for (const void* address : addresses) {
    for (size_t line = 0; line < lines; ++line) {
      __builtin_prefetch(static_cast<const char*>(address) + 64 * line);
      asm volatile("");  // or GCC drops the loop as having no effect
    }
  }
}

inline void prefetch_bytes(const void* start, size_t bytes) {
  prefetch_all({&start, 1}, bytes / 64);
}

}  // namespace larder::memory
