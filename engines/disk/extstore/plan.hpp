#pragma once

#include <rocksdb/options.h>

#include <cstdint>

#include "disk/common/context.hpp"

namespace larder::extstore {

// A smaller record stays with its key, since a blob has some 70 bytes of overhead.
constexpr uint64_t kLeastBlobBytes = 256;

// How -m and the disk space are divided.
struct Plan {
  explicit Plan(const disk::Context& context);

  // What the engine keeps of -m. The tier has the rest.
  uint64_t own_memory_bytes() const;

  static constexpr int kMemtables = 2;
  uint64_t disk_bytes;
  uint64_t memtable_bytes;  // of each
  uint64_t index_bytes;     // of memory, for the filters and indexes of all tables
  uint64_t flush_bytes;     // the most that one flush adds to the disk
};

rocksdb::Options make_options(const disk::Context& context, const Plan& plan);

}  // namespace larder::extstore
