#pragma once

#include <atomic>

#include "larder/engine.h"
#include "memory/compression/frames.hpp"
#include "memory/eviction/candidates.hpp"
#include "memory/items/blob.hpp"
#include "memory/items/hash.hpp"
#include "memory/items/ration.hpp"
#include "memory/items/segment.hpp"
#include "memory/lower.hpp"

namespace larder::memory {

// What all shards use. None of it has a lock that a request could wait for.
struct Commons {
  bool may_evict() const { return host.may_evict != 0; }

  const larder_host& host;
  Arena arena;
  const unsigned shard_bits;
  Reserves reserves;
  const Mapping<Segment> segments{arena.capacity_blocks()};
  Lower* lower = nullptr;  // set before any item is stored
  Hasher hasher{};
  // Until then, expired items go only when their memory is needed: the date is in doubt.
  std::atomic<int64_t> purges_from{0};
  Policy policy{host.memory_bytes};
  Candidates candidates{arena, policy, reserves};
  Ration ration{arena, size_t{1} << shard_bits, may_evict()};
  Dictionaries dictionaries{};
  std::atomic<uint64_t> flushes{0};
  alignas(64) Pins pins{};
};

// What has happened in one shard, for `stats`.
struct Events {
  uint64_t total_items, evictions, evicted_unfetched, evicted_active, evicted_nonzero;
  uint64_t reclaimed, expired_unfetched, get_expired;
  uint64_t segments_compacted, segments_swept, segments_judged;
  uint64_t decompressions, items_made_raw;
  uint64_t evicted_time;  // how long the last one had been idle
};

}  // namespace larder::memory
