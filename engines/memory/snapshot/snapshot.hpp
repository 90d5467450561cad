#pragma once

#include <cstdint>

#include "memory/snapshot/stream.hpp"
#include "memory/store.hpp"

namespace larder::memory {

struct SnapshotCounts {
  uint64_t items = 0;
  uint64_t left_out = 0;  // too large for -I, or too many for -m
};

// Both log their progress, and throw. Nothing else may be using the store.
SnapshotCounts write_snapshot(int file, Store& store, const larder_host& host);
// The store must be new. On failure it may hold some of the items.
SnapshotCounts read_snapshot(int file, Store& store, const larder_host& host);
// Throws as `read_snapshot` does for a file that does not start as a snapshot of a known format.
void require_snapshot(int file, const larder_host& host);

}  // namespace larder::memory
