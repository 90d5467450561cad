#pragma once

#include <cstddef>
#include <span>

namespace larder::memory {

// Work is done in groups of this many, so that their cache misses overlap.
constexpr size_t kPrefetchGroup = 64;

inline void prefetch_line(const void* address) {
  __builtin_prefetch(address);
  asm volatile("");  // or GCC drops a loop of these as having no effect
}

// A prefetch that misses the TLB holds the processor up until the page walk ends, and walks overlap
// only with those of nearby instructions. So a loop that prefetches should do little else.
inline void prefetch_all(std::span<const void* const> addresses, size_t lines = 1) {
  for (const void* address : addresses) {
    for (size_t line = 0; line < lines; ++line) {
      prefetch_line(static_cast<const char*>(address) + 64 * line);
    }
  }
}

// For a run so long that the processor would drop most prefetches of it: it cannot drop a load.
inline void load_bytes(const char* start, size_t bytes) {
  for (size_t at = 0; at < bytes; at += 64) (void)*static_cast<const volatile char*>(start + at);
}

// At least two lines.
inline void prefetch_bytes(const void* start, size_t bytes) {
  const char* const line = static_cast<const char*>(start);
  prefetch_line(line);
  prefetch_line(line + 64);
  for (size_t at = 2 * 64; at < bytes; at += 64) prefetch_line(line + at);
}

}  // namespace larder::memory
