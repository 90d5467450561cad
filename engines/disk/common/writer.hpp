#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>
#include <vector>

#include "disk/common/syncer.hpp"
#include "disk/common/transaction.hpp"

namespace larder::disk {

// A connection has one batch in flight, so this is also a number of connections.
constexpr size_t kMaxQueuedBatches = 65536;

// The one thread that changes items. It takes all the batches that are waiting as one group.
class Writer {
 public:
  Writer(Context& context, Store& store, Janitor& janitor);
  // Completes what is queued; with errors if the engine is stopping.
  ~Writer();

  // Runs the rest of the batch. A full queue fails it at once. Thread-safe.
  larder_progress submit(Batch batch);

 private:
  void serve();
  void run_group(std::span<const Batch> group);

  Context& context_;
  Transaction transaction_;
  Syncer syncer_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::vector<Batch> queue_;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace larder::disk
