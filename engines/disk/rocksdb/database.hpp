#pragma once

#include <rocksdb/db.h>
#include <rocksdb/sst_file_manager.h>

#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <string>

#include "audit.hpp"
#include "disk/common/context.hpp"
#include "holes.hpp"
#include "receipt.hpp"
#include "reserve.hpp"

namespace larder::rocks {

// RocksDB, kept open through disk trouble. It always serves reads, and may be:
//
// - broken. After a failed write or compaction RocksDB takes no more writes, and for most causes it
//   never does again. `recover` opens it anew when the disk is willing, or mends the table.
// - short of room. After a full disk it is opened with the Reserve given up, for purges only. It
//   takes writes again once there is room for the reserve twice over.
//
// Thread-safe.
class Database {
 public:
  // Keeps the database from being reopened. A thread holds one at a time.
  class Handle {
   public:
    rocksdb::DB* operator->() const { return get(); }
    rocksdb::DB* get() const { return database_->db_.get(); }
    const Holes& holes() const { return database_->holes_; }

   private:
    friend class Database;
    std::shared_lock<std::shared_mutex> lock_;
    const Database* database_ = nullptr;
  };

  // Starts broken if the disk is full or read-only. Throws if even reading is impossible, or if
  // data is missing and `salvages` is not set. `on_reopen` is called while no handle exists.
  Database(disk::Context& context, bool salvages, std::function<void()> on_reopen);
  ~Database();

  // These throw Fault.
  Handle for_reading();
  Handle for_upkeep();
  Handle for_writing();
  // Throws Fault, and breaks the database, if a write failed.
  void check_written(const rocksdb::Status& status);
  // After each commit, and before it is acknowledged.
  void note_commit(const Handle& db);
  // For one thread. Throws Fault.
  void sync();

  // Calls `action` again after each damaged table that stopped it and could be mended. The caller
  // must hold no handle.
  void mending(const std::function<void()>& action);

  bool is_broken() const { return fault().has_value(); }
  bool is_disk_full() const { return is_short_ || is_broken_by(disk::Fault::kDiskFull); }
  bool takes_writes() const { return !is_short_ && !is_broken(); }

  // Of tables and logs; 0 if the database is closed.
  uint64_t used_bytes();
  // Of the tables above the last level.
  uint64_t upper_level_bytes() const { return upper_level_bytes_; }
  // Brings upper_level_bytes up to date. Flushes and compactions do that themselves.
  void measure_levels(rocksdb::DB& db);

  Reserve& reserve() { return reserve_; }
  Receipt& receipt() { return receipt_; }

  // For the Janitor, which must hold no handle.
  void recover();
  // Starts afresh if no writes are taken and `is_all_dead` says so. Tells whether it did.
  bool discard_if(const std::function<bool()>& is_all_dead);

 private:
  class Listener;
  using Clock = std::chrono::steady_clock;
  enum class Compactions { kOn, kOff };

  std::optional<disk::Fault> fault() const;
  bool is_broken_by(disk::Fault::Kind kind) const;
  void set_fault(std::optional<disk::Fault> fault);
  void throw_if_broken() const;
  uint64_t logged_bytes() const;

  // These need the database to themselves.
  void start(bool salvages);
  void salvage(const Audit& audit);
  bool mend_all_tables();
  void count_unsynced_losses(const Audit& audit);
  void open(Compactions compactions);
  void close();
  void reopen(Compactions compactions);
  void discard();

  // These need recovery_mutex_.
  template <typename Action>
  void exclusively(Action action);
  void watch_over();
  void replace_removed_log();
  bool mend();
  bool is_all_flushed(uint64_t generation) const;
  bool disk_takes_writes() const;

  disk::Context& context_;
  const std::function<void()> on_reopen_;
  Holes holes_;  // changes only while there are no handles and no compactions
  rocksdb::Options options_;
  Receipt receipt_;
  Reserve reserve_;
  std::atomic<bool> is_short_ = false;

  std::mutex recovery_mutex_;  // taken first
  std::atomic<uint64_t> mendings_ = 0;
  bool is_past_mending_ = false;
  uint64_t discarded_generation_ = 0;
  Clock::time_point reopened_at_;
  Clock::duration pause_{};  // before the next attempt

  std::mutex measuring_mutex_;
  std::atomic<uint64_t> upper_level_bytes_ = 0;

  std::mutex log_sync_mutex_;  // taken before fault_mutex_
  mutable std::mutex fault_mutex_;
  std::optional<disk::Fault> fault_;

  std::mutex turnstile_;  // keeps a stream of readers from starving `recover`
  std::shared_mutex db_mutex_;
  std::unique_ptr<rocksdb::DB> db_;
  bool sync_has_failed_ = false;  // since db_ was opened
};

}  // namespace larder::rocks
