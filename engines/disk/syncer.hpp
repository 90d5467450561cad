#pragma once

#include <condition_variable>
#include <mutex>
#include <span>
#include <thread>
#include <vector>

#include "disk/context.hpp"
#include "disk/store.hpp"

namespace larder::disk {

// Syncs the store as the `sync` setting says, on a thread of its own, so that the Writer prepares
// the next commit while the disk works.
class Syncer {
 public:
  Syncer(Context& context, Store& store);
  // Syncs once more, and completes what is waiting.
  ~Syncer();

  // Completes batches whose writes are committed: under sync=always, once those are on disk. Even
  // a batch that wrote nothing waits its turn, for its answers may rest on an earlier commit.
  void complete(std::span<const Batch> batches, bool has_written);

 private:
  void serve();
  bool sync(std::span<const Batch> batches);

  Context& context_;
  Store& store_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::vector<Batch> waiting_;
  bool is_dirty_ = false;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace larder::disk
