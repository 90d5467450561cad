#include "disk/common/disk_engine.hpp"

#include <algorithm>
#include <array>

#include "disk/common/queries.hpp"

namespace larder::disk {
namespace {

constexpr size_t kMaxQueuedBackups = 16;

// Reads what the Writer will have to read. That leaves it in a cache, so that one slow read does
// not hold up every write.
void prefetch(Store& store, Ops ops) {
  // The batch may well be full by then, and the rest be left for a later one.
  constexpr size_t kMaxPrefetchBytes = 256 << 10;
  std::array<larder_op*, LARDER_MAX_BATCH_OPS> reads{};
  const auto end = std::ranges::copy_if(ops, reads.begin(), [](auto* op) {
                     return kit::reads_its_key(*op);
                   }).out;
  size_t bytes = 0;
  store.read({reads.begin(), end}, [&](larder_op&, const Record* record, const Fault*) {
    if (record != nullptr) bytes += record->value.size();
    return bytes < kMaxPrefetchBytes;
  });
}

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
                     [this](Batch batch) { return run_on_read_thread(batch); }) {
  if (store_->is_ordered()) operations |= LARDER_OP_BIT(LARDER_OP_SCAN_PREFIX);
  if (context_.evicts()) {
    note_use = [](larder_engine* self, const larder_key* keys, size_t count) {
      static_cast<DiskEngine*>(self)->context_.evictor.note_uses({keys, count});
    };
  }
  host.current_until(&host, 0, LARDER_FOR_EVER);
}

DiskEngine::~DiskEngine() {
  context_.calendar.mark_unsaved();
  context_.calendar.follow();
}

larder_progress DiskEngine::execute(Batch batch) {
  if (batch.ops().front()->kind == LARDER_OP_BACKUP) return backup_thread_.submit(batch);
  // A step of the date is saved before any answer rests on it.
  if (batch.wall_lead() != context_.calendar.followed_lead()) return read_threads_.submit(batch);
  const Ops ops = batch.ops();
  const bool is_ready_to_write = !is_query(*ops.front()) && std::ranges::none_of(ops, [](auto* op) {
    return kit::reads_its_key(*op);
  });
  return is_ready_to_write ? writer_.submit(batch) : read_threads_.submit(batch);
}

larder_progress DiskEngine::run_on_read_thread(Batch batch) {
  if (context_.stopping) batch.fail_remaining("shutting down");
  if (batch.wall_lead() != context_.calendar.followed_lead()) context_.calendar.follow();
  run_queries(context_, *store_, batch);
  if (is_finished(batch)) return LARDER_DONE;
  prefetch(*store_, remaining_ops(batch));
  return writer_.submit(batch);
}

void DiskEngine::quiesce() {
  janitor_.interrupt();
}

}  // namespace larder::disk
