#pragma once

#include <span>

#include "memory/shards.hpp"

namespace larder::memory {

// Brings what 1 to kPrefetchGroup keys will need into the processor's cache. It takes no lock and
// changes nothing, so a wrong guess costs only time.
[[gnu::noinline]] void look_ahead(const Shards& shards, const char* arena_base,
                                  std::span<const uint64_t> hashes);

}  // namespace larder::memory
