#pragma once

#include <thread>

#include "disk/common/syncer.hpp"
#include "disk/common/transaction.hpp"
#include "kit/queue.hpp"

namespace larder::disk {

// A connection has one batch in flight, so this is also a number of connections.
constexpr size_t kMaxQueuedBatches = 65536;

// The one thread that changes items. It takes all the batches that are waiting as one group.
class Writer {
 public:
  Writer(Context& context, Store& store, Janitor& janitor);
  // Completes what is queued; with errors if the engine is stopping.
  ~Writer() { queue_.close(); }

  // Runs the rest of the batch. A full queue fails it at once. Thread-safe.
  larder_progress submit(Batch batch) { return kit::submit(queue_, batch); }

 private:
  void serve();
  void run_group(std::span<const Batch> group);

  Context& context_;
  Transaction transaction_;
  Syncer syncer_;
  kit::Queue<Batch> queue_{kMaxQueuedBatches};
  std::jthread thread_;
};

}  // namespace larder::disk
