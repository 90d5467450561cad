#pragma once

#include <rocksdb/options.h>

#include <cstdint>

#include "disk/common/context.hpp"

namespace larder::rocks {

// How -m is divided. The rest is for RocksDB's compactions, table readers and allocator.
struct MemoryPlan {
  explicit MemoryPlan(const disk::Context& context);

  static constexpr int kMemtables = 3;
  uint64_t memtable_bytes;  // of each
  uint64_t block_cache_bytes;
  uint64_t item_cache_bytes;
};

// With `salvages`, a damaged write-ahead log is read up to the damage rather than refused.
rocksdb::Options make_options(disk::Context& context, bool salvages);

}  // namespace larder::rocks
