#include "disk/common/disk_engine.hpp"

#include <algorithm>
#include <array>

#include "disk/common/queries.hpp"

namespace larder::disk {
namespace {

constexpr size_t kMaxQueuedBackups = 16;

// The operations of a batch for which the Writer will have to read. Reading them beforehand, on
// another thread, leaves them in a cache, so that one slow read does not hold up every write.
class WritersReads {
 public:
  explicit WritersReads(Ops ops) {
    for (larder_op* op : ops) {
      if (reads_its_key(*op)) ops_[count_++] = op;
    }
  }

  bool are_cached(Store& store) const {
    const auto ignore = [](larder_op&, const Record*, const Fault*) { return true; };
    return count_ == 0 || store.read_cached({ops_.data(), count_}, ignore) == count_;
  }

  void prefetch(Store& store) const {
    // The batch may well be full by then, and the rest be left for a later one.
    constexpr size_t kMaxPrefetchBytes = 256 << 10;
    size_t bytes = 0;
    store.read({ops_.data(), count_}, [&](larder_op&, const Record* record, const Fault*) {
      if (record != nullptr) bytes += record->value.size();
      return bytes < kMaxPrefetchBytes;
    });
  }

 private:
  std::array<larder_op*, LARDER_MAX_BATCH_OPS> ops_;
  size_t count_ = 0;
};

}  // namespace

DiskEngine::DiskEngine(const larder_host& host, const Identity& identity, Settings settings,
                       const OpenStore& open_store)
    : Engine(host, identity.name, identity.description,
             {LARDER_OP_APPEND, LARDER_OP_PREPEND, LARDER_OP_INCREMENT, LARDER_OP_DECREMENT,
              LARDER_OP_TOUCH, LARDER_OP_FLUSH, LARDER_OP_SCAN, LARDER_OP_STATS, LARDER_OP_BACKUP}),
      context_(host, identity, std::move(settings)),
      store_(open_store(context_)),
      janitor_(context_, *store_),
      writer_(context_, *store_, janitor_),
      read_threads_(context_.settings.read_threads, kMaxQueuedBatches,
                    [this](Batch batch) { return run_on_read_thread(batch); }),
      backup_thread_(1, kMaxQueuedBackups,
                     [this](Batch batch) { return run_on_read_thread(batch); }) {}

DiskEngine::~DiskEngine() {
  context_.calendar.mark_unsaved();
  context_.calendar.follow();
}

larder_progress DiskEngine::execute(Batch batch) {
  if (batch.ops().front()->kind == LARDER_OP_BACKUP) return backup_thread_.submit(batch);
  // A step of the date is saved before any answer rests on it.
  if (batch.wall_lead() != context_.calendar.followed_lead()) return read_threads_.submit(batch);
  run_cached_gets(context_, *store_, batch);
  if (is_finished(batch)) return LARDER_DONE;
  const Ops ops = remaining_ops(batch);
  const bool is_ready_to_write = !is_query(*ops.front()) && WritersReads(ops).are_cached(*store_);
  return is_ready_to_write ? writer_.submit(batch) : read_threads_.submit(batch);
}

larder_progress DiskEngine::run_on_read_thread(Batch batch) {
  if (context_.stopping) batch.fail_remaining("shutting down");
  if (batch.wall_lead() != context_.calendar.followed_lead()) context_.calendar.follow();
  run_queries(context_, *store_, batch);
  if (is_finished(batch)) return LARDER_DONE;
  WritersReads(remaining_ops(batch)).prefetch(*store_);
  return writer_.submit(batch);
}

void DiskEngine::quiesce() {
  janitor_.interrupt();
}

}  // namespace larder::disk
