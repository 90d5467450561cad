#pragma once

#include <rocksdb/options.h>

#include <cstdint>

#include "disk/common/context.hpp"
#include "holes.hpp"

namespace larder::rocks {

// How -m is divided. The rest is for RocksDB's compactions, table readers and allocator.
struct MemoryPlan {
  explicit MemoryPlan(const disk::Context& context);

  static constexpr int kMemtables = 3;
  uint64_t memtable_bytes;  // of each
  uint64_t block_cache_bytes;
  uint64_t item_cache_bytes;
};

// `holes` must not change while a compaction runs.
rocksdb::Options make_options(disk::Context& context, const Holes& holes);

// Comes with an empty block cache.
std::shared_ptr<rocksdb::TableFactory> make_table_factory(const disk::Context& context);

}  // namespace larder::rocks
