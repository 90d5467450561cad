#include "disk/common/queries.hpp"

#include <algorithm>
#include <filesystem>

namespace larder::disk {
namespace {

Ops leading_gets(Ops ops) {
  const auto is_get = [](const larder_op* op) { return op->kind == LARDER_OP_GET; };
  return {ops.begin(), std::find_if_not(ops.begin(), ops.end(), is_get)};
}

struct GetAnswerer {
  Context& context;
  Batch batch;
  Horizon horizon;

  bool operator()(larder_op& op, const Record* record, const Fault* fault) const {
    if (fault != nullptr) {
      fault->fail(op);
    } else if (record != nullptr && horizon.is_live(record->header)) {
      kit::deliver(batch, op, horizon.item_of(record->header), record->value);
      context.evictor.note_use(op);
      context.evictor.note_delivery(key_of(op), record->header);
    } else {
      op.status = LARDER_NOT_FOUND;
      if (record != nullptr) context.note_miss(op, record->header, horizon);
    }
    return !batch.full();
  }
};

void run_scan(Context& context, Store& store, Batch batch, larder_op& op) {
  constexpr uint64_t kMaxStepItems = 1000;
  const Horizon horizon = context.horizon(batch.now());
  const size_t limit = op.amount == 0 ? kMaxStepItems : std::min(op.amount, kMaxStepItems);
  const auto emit = [&](std::string_view key, const Header& header) {
    if (horizon.is_live(header)) batch.emit_key(key, horizon.item_of(header));
  };
  const ListStep step = store.list(value_of(op), key_of(op), limit, emit);
  op.number = step.damaged_places;
  op.status = batch.copy_value(op, step.cursor) ? LARDER_OK : LARDER_NO_SPACE;
}

// Whether items may yet be evicted with no further write. Each look is at a cause of the next.
bool is_settling(const Context& context, Store& store) {
  if (!context.evicts()) return false;
  const bool is_in_flux = store.is_in_flux();
  const uint64_t claimed_bytes = store.claimed_bytes();
  const uint64_t percent_bytes = context.settings.max_bytes / 100;
  if (claimed_bytes > percent_bytes * store.watermarks().purge_from) return true;
  return claimed_bytes > percent_bytes * store.watermarks().evict_to &&
         (is_in_flux || context.is_janitor_at_work);
}

void emit_space(const Context& context, Store& store, Batch batch) {
  const Settings& settings = context.settings;
  const uint64_t used_bytes = store.used_bytes();
  batch.emit_stat("bytes", used_bytes);
  batch.emit_stat("max_size", settings.max_bytes);
  std::error_code error;
  const uint64_t free_bytes = std::filesystem::space(settings.path, error).available;
  if (error) return;
  const Watermarks marks = store.watermarks();
  const uint64_t full_percent = context.evicts() ? marks.purge_from : marks.refuse_from;
  const uint64_t most_bytes =
      settings.max_bytes != 0 ? settings.max_bytes / 100 * full_percent : UINT64_MAX;
  batch.emit_stat("disk_free_bytes", free_bytes);
  batch.emit_stat("capacity_bytes", std::min(most_bytes, used_bytes + free_bytes));
}

void run_stats(Context& context, Store& store, Batch batch, larder_op& op) {
  context.counters.answer_stats(batch, op, [&] {
    batch.emit_stat("settling", is_settling(context, store) ? 1 : 0);
    store.emit_stats(batch);
    emit_space(context, store, batch);
    batch.emit_stat("sync", context.settings.sync_name);
    const int64_t hold_s = context.calendar.timeline()->leap.ends_at() - batch.now();
    batch.emit_stat("leap_hold_left_s", std::max<int64_t>(hold_s, 0));
  });
}

}  // namespace

Ops remaining_ops(Batch batch) {
  const Ops ops = batch.ops();
  const auto has_run = [](const larder_op* op) { return op->status != LARDER_NOT_RUN; };
  return {std::partition_point(ops.begin(), ops.end(), has_run), ops.end()};
}

bool is_finished(Batch batch) {
  return batch.ops().back()->status != LARDER_NOT_RUN ||
         (batch.full() && batch.ops().front()->status != LARDER_NOT_RUN);
}

void run_queries(Context& context, Store& store, Batch batch) {
  while (!is_finished(batch)) {
    const Ops ops = remaining_ops(batch);
    larder_op& op = *ops.front();
    if (!is_query(op)) return;
    try {
      if (op.kind == LARDER_OP_SCAN || op.kind == LARDER_OP_SCAN_PREFIX) {
        run_scan(context, store, batch, op);
      } else if (op.kind == LARDER_OP_STATS) {
        run_stats(context, store, batch, op);
      } else if (op.kind == LARDER_OP_BACKUP) {
        store.back_up(batch, op);
      } else {
        const GetAnswerer answer{context, batch, context.horizon(batch.now())};
        store.read(leading_gets(ops), std::cref(answer));
      }
    } catch (const Fault& fault) {
      context.log.report(fault);
      fault.fail(op);
    }
  }
}

}  // namespace larder::disk
