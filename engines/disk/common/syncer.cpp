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
  if (context.settings.sync != SyncMode::kNever) thread_ = std::thread([this] { serve(); });
}

Syncer::~Syncer() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  changed_.notify_one();
  if (thread_.joinable()) thread_.join();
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
  if (must_wait) return changed_.notify_one();
  for (const Batch batch : batches) batch.complete();
}

void Syncer::serve() {
  std::vector<Batch> batches;
  for (bool is_last = false, has_failed = false; !is_last; batches.clear()) {
    std::unique_lock lock(mutex_);
    const auto is_called = [this] { return stopping_ || !waiting_.empty(); };
    if (context_.settings.sync == SyncMode::kAlways) {
      changed_.wait(lock, is_called);
    } else {
      changed_.wait_for(lock, context_.settings.sync_interval, is_called);
    }
    is_last = stopping_;
    batches.swap(waiting_);
    const bool must_sync = std::exchange(is_dirty_, false) || has_failed;
    lock.unlock();

    has_failed = must_sync && !sync(batches);
    for (const Batch batch : batches) batch.complete();
    // Under sync=always nothing that was acknowledged is at stake.
    if (is_last && has_failed && context_.settings.sync != SyncMode::kAlways) {
      fail_on_exit(context_.host);
    }
  }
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
