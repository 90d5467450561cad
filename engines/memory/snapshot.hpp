// The format of a snapshot, version 1. Numbers are little-endian.
//
//   "LARDERSNAPSHOT\r\n" | version (4) | last CAS (8) | time of a delayed flush (8) | items
//   | 0 (1) | XXH3-64 of all before it (8)
//
//   item: key length (1) | marks (1) | flags (4) | value length (4) | expiry (4) | access time (4)
//         | CAS (8) | key | value
#pragma once

#include <cstdint>
#include <stdexcept>

#include "memory/store.hpp"

namespace larder::memory {

// It is a snapshot of a known version, but is cut short or changed.
class DamagedSnapshot : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct SnapshotCounts {
  uint64_t items = 0;
  uint64_t left_out = 0;  // too large for -I, or for -m under -M
};

// Both log their progress, and throw. Nothing else may be using the store.
SnapshotCounts write_snapshot(int file, const Store& store, const larder_host& host);
// On failure the store may hold some of the items.
SnapshotCounts read_snapshot(int file, Store& store, const larder_host& host);
// Throws as `read_snapshot` does for a file that does not start as a snapshot of a known format.
void require_snapshot(int file, const larder_host& host);

}  // namespace larder::memory
