#pragma once

#include <mutex>
#include <optional>

#include "disk/common/fault.hpp"

namespace larder::rocks {

// What the database can do, and why it can do no more. It only gets worse until the database is
// opened anew. Thread-safe.
class Health {
 public:
  enum class State {
    kServing,
    kShortOfRoom,  // reads and purges only: the disk has filled, and the Reserve is being spent
    kBroken,       // reads only: after a failed write or compaction RocksDB takes no more
    kSyncFailed,   // broken, and the kernel may have dropped data that it would next call synced
  };

  explicit Health(disk::FaultLog& log) : log_(log) {}

  State state() const {
    const std::lock_guard lock(mutex_);
    return state_;
  }
  bool takes_writes() const { return state() == State::kServing; }
  bool is_broken() const { return state() >= State::kBroken; }
  bool is_broken_by(disk::Fault::Kind kind) const {
    const std::lock_guard lock(mutex_);
    return cause_ && cause_->kind() == kind;
  }
  bool is_disk_full() const {
    return state() == State::kShortOfRoom || is_broken_by(disk::Fault::kDiskFull);
  }

  void throw_if_broken() const {
    const std::lock_guard lock(mutex_);
    if (cause_) throw disk::Fault(*cause_);
  }

  void start_over(State state) {
    const std::lock_guard lock(mutex_);
    state_ = state;
    cause_.reset();
  }

  // The first fault is the cause, and is logged.
  void fail(const disk::Fault& fault, State state = State::kBroken) {
    const std::lock_guard lock(mutex_);
    if (state > state_) state_ = state;
    if (!cause_) log_.report(cause_.emplace(fault));
  }

 private:
  disk::FaultLog& log_;
  mutable std::mutex mutex_;
  State state_ = State::kServing;
  std::optional<disk::Fault> cause_;  // from kBroken on
};

}  // namespace larder::rocks
