#include "disk/common/syncer.hpp"

#include "disk/common/queries.hpp"
#include "larder/engine/base.hpp"

namespace larder::disk {
namespace {

void fail_writes(std::span<const Batch> batches, const Fault& fault) {
  for (const Batch batch : batches) {
    for (larder_op* op : batch.ops()) {
      const bool is_answered = op->status != LARDER_NOT_RUN && op->status < LARDER_TOO_LARGE;
      // A flush is synced by the ledger.
      if (is_answered && !is_query(*op) && op->kind != LARDER_OP_FLUSH) fault.fail(*op);
    }
  }
}

}  // namespace

Syncer::Syncer(Context& context, Store& store) : context_(context), store_(store) {
  if (context.settings.sync == SyncMode::kNever) return;
  const bool is_on_demand = context.settings.sync == SyncMode::kAlways;
  const kit::Duration rest = is_on_demand ? kit::Alarm::kUntilRung : context.settings.sync_interval;
  chore_.emplace("larder-sync", [this, rest] {
    sync_what_waits();
    return rest;
  });
}

Syncer::~Syncer() {
  if (!chore_) return;
  chore_->stop();
  sync_what_waits();
  // Under sync=always nothing that was acknowledged is at stake.
  if (has_failed_ && context_.settings.sync != SyncMode::kAlways) fail_on_exit(context_.host);
}

void Syncer::complete(std::span<const Batch> batches, bool has_written, uint64_t failures_before) {
  bool must_wait = context_.settings.sync == SyncMode::kAlways;
  {
    const std::lock_guard lock(mutex_);
    is_dirty_ |= has_written;
    if (must_wait && failures_ != failures_before) {
      fail_writes(batches, *last_fault_);
      must_wait = false;
    }
    if (must_wait) waiting_.insert(waiting_.end(), batches.begin(), batches.end());
  }
  if (must_wait) return chore_->wake();
  for (const Batch batch : batches) batch.complete();
}

void Syncer::sync_what_waits() {
  std::unique_lock lock(mutex_);
  std::vector<Batch> batches = std::exchange(waiting_, {});
  const bool must_sync = std::exchange(is_dirty_, false) || has_failed_;
  lock.unlock();
  has_failed_ = must_sync && !sync(batches);
  for (const Batch batch : batches) batch.complete();
}

bool Syncer::sync(std::vector<Batch>& batches) {
  try {
    store_.sync();
    ++context_.syncs;
    return true;
  } catch (const Fault& fault) {
    context_.log.report(fault);
    const std::lock_guard lock(mutex_);
    ++failures_;
    last_fault_ = fault;
    batches.insert(batches.end(), waiting_.begin(), waiting_.end());
    waiting_.clear();
    fail_writes(batches, fault);
    return false;
  }
}

}  // namespace larder::disk
