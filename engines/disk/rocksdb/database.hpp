#pragma once

#include <rocksdb/db.h>

#include <atomic>
#include <memory>
#include <mutex>
#include <shared_mutex>

#include "disk/common/context.hpp"
#include "health.hpp"
#include "receipt.hpp"

namespace larder::rocks {

// Lends out the open RocksDB, for as much as its Health allows. Recovery decides when it is opened
// and closed. Thread-safe.
class Database {
 public:
  // Keeps the database from being closed. A thread holds one at a time.
  class Handle {
   public:
    rocksdb::DB* operator->() const { return db_; }
    rocksdb::DB* get() const { return db_; }

   private:
    friend class Database;
    std::shared_lock<std::shared_mutex> lock_;
    rocksdb::DB* db_ = nullptr;
  };

  enum class Purpose { kServing, kPurging, kSalvaging };

  explicit Database(disk::Context& context);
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

  // Waits until no handle exists, and lets none be made.
  std::unique_lock<std::shared_mutex> take_over();
  // Both need that lock, once other threads run. If the database cannot be opened for writing it is
  // broken, and open for reading if that can be done.
  void open(Purpose purpose);
  void close();
  // For the thread that opens and closes it.
  bool is_open() const { return db_ != nullptr; }

  // Of tables and logs; 0 if the database is closed.
  uint64_t used_bytes();
  // Of the tables above the last level.
  uint64_t upper_level_bytes() const { return upper_level_bytes_; }
  // Brings upper_level_bytes up to date. Flushes and compactions do that themselves.
  void measure_levels(rocksdb::DB& db);

  const rocksdb::Options& options() const { return options_; }
  Health& health() { return health_; }
  const Health& health() const { return health_; }
  Receipt& receipt() { return receipt_; }

 private:
  class Listener;

  disk::Context& context_;
  rocksdb::Options options_;
  Health health_;
  Receipt receipt_;
  const std::shared_ptr<Listener> listener_;
  std::atomic<uint64_t> upper_level_bytes_ = 0;

  std::mutex turnstile_;  // keeps a stream of readers from starving take_over
  std::shared_mutex db_mutex_;
  std::unique_ptr<rocksdb::DB> db_;
};

// The logs hold what the memtables hold, more tightly.
uint64_t logged_bytes(rocksdb::DB& db);

}  // namespace larder::rocks
