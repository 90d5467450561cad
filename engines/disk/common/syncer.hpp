#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "disk/common/context.hpp"
#include "disk/common/store.hpp"
#include "kit/chore.hpp"

namespace larder::disk {

// Syncs the store as the `sync` setting says, on a thread of its own, so that the Writer prepares
// the next commit while the disk works. A sync that fails may have lost any write that was made
// before it ended, and the next sync would not say so. All those writes fail.
class Syncer {
 public:
  Syncer(Context& context, Store& store);
  // Syncs once more, and completes what is waiting.
  ~Syncer();

  uint64_t failures() const { return failures_; }

  // Completes batches whose writes are committed: under sync=always, once those are on disk. Even
  // a batch that wrote nothing waits its turn, for its answers may rest on an earlier commit.
  // `failures_before` is what failures() gave before they ran.
  void complete(std::span<const Batch> batches, bool has_written, uint64_t failures_before);

 private:
  void sync_what_waits();
  bool sync(std::vector<Batch>& batches);

  Context& context_;
  Store& store_;
  std::mutex mutex_;
  std::vector<Batch> waiting_;
  std::atomic<uint64_t> failures_ = 0;
  std::optional<Fault> last_fault_;
  bool is_dirty_ = false;
  bool has_failed_ = false;  // the last sync; the chore's own
  std::optional<kit::Chore> chore_;
};

}  // namespace larder::disk
