#include "disk/common/writer.hpp"

namespace larder::disk {
namespace {

uint64_t count_stored(std::span<const Batch> batches) {
  uint64_t count = 0;
  for (const Batch batch : batches) {
    for (const larder_op* op : batch.ops()) {
      const bool stores = op->kind == LARDER_OP_PUT || op->kind == LARDER_OP_APPEND ||
                          op->kind == LARDER_OP_PREPEND;
      if (stores && op->status == LARDER_OK) ++count;
    }
  }
  return count;
}

}  // namespace

Writer::Writer(Context& context, Store& store, Janitor& janitor)
    : context_(context),
      transaction_(context, store, janitor),
      syncer_(context, store),
      thread_([this] { serve(); }) {}

Writer::~Writer() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_one();
  thread_.join();
}

larder_progress Writer::submit(Batch batch) {
  {
    const std::lock_guard lock(mutex_);
    if (queue_.size() >= kMaxQueuedBatches) {
      batch.fail_remaining("the engine's queue is full");
      return LARDER_DONE;
    }
    queue_.push_back(batch);
  }
  changed_.notify_one();
  return LARDER_PENDING;
}

void Writer::serve() {
  for (std::vector<Batch> group;; group.clear()) {
    {
      std::unique_lock lock(mutex_);
      changed_.wait(lock, [this] { return stopping_ || !queue_.empty(); });
      if (queue_.empty()) return;
      group.swap(queue_);
    }
    run_group(group);
  }
}

void Writer::run_group(std::span<const Batch> group) {
  const uint64_t sync_failures = syncer_.failures();
  for (const Batch batch : group) {
    try {
      context_.stopping ? batch.fail_remaining("shutting down") : transaction_.run(batch);
    } catch (const std::exception& error) {
      context_.log.report(Fault(Fault::kIo, error.what()));
      batch.fail_remaining("internal error in the engine");
    }
  }
  transaction_.commit();
  context_.total_items += count_stored(group);
  syncer_.complete(group, transaction_.take_has_written(), sync_failures);
}

}  // namespace larder::disk
