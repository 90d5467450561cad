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

#include "disk/common/context.hpp"

namespace larder::rocks {

disk::Fault fault_of(const rocksdb::Status& status);

// RocksDB, kept open through disk trouble. After a failed write RocksDB takes no more, and for most
// causes it never does again. So the database is then "broken": it serves reads, until `recover`
// finds the disk willing and opens it anew. Thread-safe.
class Database {
 public:
  // Keeps the database from being reopened. A thread holds one at a time.
  class Handle {
   public:
    rocksdb::DB* operator->() const { return db_; }
    rocksdb::DB* get() const { return db_; }

   private:
    friend class Database;
    std::shared_lock<std::shared_mutex> lock_;
    rocksdb::DB* db_ = nullptr;
  };

  // Starts broken if the disk is full or read-only. Throws if even reading is impossible.
  Database(disk::Context& context, bool salvages);

  // Both throw Fault.
  Handle for_reading();
  Handle for_writing();
  // Throws Fault, and breaks the database, if a write failed.
  void check_written(const rocksdb::Status& status);
  // For one thread. Throws Fault.
  void sync();

  bool is_broken() const;
  // Of tables and logs; 0 if the database is closed.
  uint64_t used_bytes();
  // Of the tables above the last level. Kept only under max_size.
  uint64_t upper_level_bytes() const { return upper_level_bytes_; }

  // Brings upper_level_bytes up to date. Flushes and compactions do that themselves.
  void measure_levels(rocksdb::DB& db);

  // For one thread. Calls `on_reopen` while no handle exists.
  void recover(const std::function<void()>& on_reopen);

 private:
  class Listener;
  using Clock = std::chrono::steady_clock;

  void check_files() const;
  void open();
  void throw_if_broken() const;
  void set_fault(std::optional<disk::Fault> fault);
  bool can_discard(uint64_t generation) const;
  bool disk_takes_writes() const;
  void discard();

  disk::Context& context_;
  const std::string path_;
  rocksdb::Options options_;

  uint64_t discarded_generation_ = 0;
  Clock::time_point reopened_at_;
  Clock::duration pause_{};  // before the next attempt

  std::mutex measuring_mutex_;
  std::atomic<uint64_t> upper_level_bytes_ = 0;

  mutable std::mutex fault_mutex_;
  std::optional<disk::Fault> fault_;

  std::mutex turnstile_;  // keeps a stream of readers from starving `recover`
  std::shared_mutex db_mutex_;
  std::unique_ptr<rocksdb::DB> db_;
  bool sync_has_failed_ = false;  // since db_ was opened
};

}  // namespace larder::rocks
