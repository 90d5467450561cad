#pragma once

#include <cstdint>
#include <functional>
#include <string_view>

#include "memory/snapshot/stream.hpp"
#include "memory/store.hpp"

namespace larder::memory {

struct SnapshotCounts {
  uint64_t items = 0;
  uint64_t left_out = 0;  // too large for -I, or too many for -m
};

// What a layer below keeps in a snapshot, in parts. A store without that layer passes over them.
class Annex {
 public:
  static constexpr size_t kMaxPartBytes = 1 << 20;

  virtual void save(const std::function<void(std::string_view part)>& write) = 0;
  // With each part in turn, before any item.
  virtual void restore(std::string_view part) = 0;

 protected:
  ~Annex() = default;
};

// Both log their progress, and throw. Nothing else may be using the store. `annex` may be null.
SnapshotCounts write_snapshot(int file, Store& store, Annex* annex, const larder_host& host);
// The store must be new. On failure it may hold some of the items.
SnapshotCounts read_snapshot(int file, Store& store, Annex* annex, const larder_host& host);
// Throws as `read_snapshot` does for a file that does not start as a snapshot of a known format.
void require_snapshot(int file, const larder_host& host);

}  // namespace larder::memory
