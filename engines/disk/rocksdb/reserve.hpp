#pragma once

#include <cstdint>
#include <mutex>

#include "disk/common/files.hpp"

namespace larder::rocks {

// Disk space that is kept for the day when the disk is full, since RocksDB frees space only by
// writing. It is a file without a name, so it goes with the process. Thread-safe.
class Reserve {
 public:
  Reserve(const disk::File& directory, uint64_t bytes) : directory_(directory), bytes_(bytes) {}

  uint64_t bytes() const { return bytes_; }

  // False if the disk lacks room for it and `spare_bytes` more. Where space cannot be set aside at
  // all, the engine does without.
  bool take(uint64_t spare_bytes = 0);
  void release();

 private:
  const disk::File& directory_;
  const uint64_t bytes_;
  std::mutex mutex_;
  bool is_taken_ = false;
  disk::File file_;
};

}  // namespace larder::rocks
