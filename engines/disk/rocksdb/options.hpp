#pragma once

#include <rocksdb/options.h>

#include <cstdint>

#include "disk/common/context.hpp"

namespace larder::rocks {

// What RocksDB keeps of -m. The memory tier has the rest.
struct MemoryPlan {
  explicit MemoryPlan(const disk::Context& context);

  uint64_t own_bytes() const {
    return kMemtables * memtable_bytes + block_cache_bytes + other_bytes;
  }

  static constexpr int kMemtables = 3;
  uint64_t memtable_bytes;  // of each
  uint64_t block_cache_bytes;
  uint64_t other_bytes;  // for compactions, table readers and the allocator
};

rocksdb::Options make_options(disk::Context& context);

// Comes with an empty block cache.
std::shared_ptr<rocksdb::TableFactory> make_table_factory(const disk::Context& context);

}  // namespace larder::rocks
