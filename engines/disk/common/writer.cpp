#include "disk/common/writer.hpp"

namespace larder::disk {
namespace {

uint64_t count_stored(std::span<const Batch> batches) {
  uint64_t count = 0;
  for (const Batch batch : batches) {
    for (const larder_op* op : batch.ops()) {
      if (kit::stores_item(*op) && op->status == LARDER_OK) ++count;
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

void Writer::serve() {
  std::vector<Batch> group;
  const auto take_all = [&](std::deque<Batch>& waiting) {
    group.assign(waiting.begin(), waiting.end());
    waiting.clear();
  };
  while (queue_.take(take_all)) run_group(group);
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
