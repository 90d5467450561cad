// All tables stay in level 0, in the order of their writes, and room is made by dropping the
// oldest. That never uncovers an older value. A value is written once, to a blob file. A read asks
// the filter of every table, so small tables are merged, keys only, until they stand for a page: a
// sixteenth of the cache.
#pragma once

#include <rocksdb/db.h>

#include <atomic>
#include <condition_variable>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <thread>
#include <vector>

#include "disk/common/context.hpp"
#include "plan.hpp"

namespace larder::extstore {

// One database, from empty until it is destroyed, and its upkeep. Thread-safe.
class Pages {
 public:
  static constexpr const char* kFolder = "db";

  // Removes what an earlier one left. Throws Fault.
  Pages(disk::Context& context, const Plan& plan);
  ~Pages();

  rocksdb::DB& db() { return *db_; }
  // After a failed write, flush or merge it takes no more writes.
  std::optional<disk::Fault> fault() const;
  void break_with(const rocksdb::Status& status);

  uint64_t table_count() const { return table_count_; }
  uint64_t used_bytes() const { return used_bytes_; }
  // Counts a key again for each table that has it.
  uint64_t estimate_items() const;
  // Drops the tables that hold nothing of this generation. False if a merge is in the way.
  bool drop_flushed(uint64_t generation);

 private:
  class Listener;

  // A table, with the blob files that go when it does.
  struct Run {
    std::string name;
    std::string last_key;
    uint64_t items = 0;
    uint64_t table_bytes = 0;
    uint64_t disk_bytes = 0;
    uint64_t memory_bytes = 0;
    bool is_merging = false;
  };

  // These three need mutex_.
  std::vector<Run> list_runs();
  bool is_overfull(std::span<const Run> runs);
  bool drop(const Run& oldest);

  void make_room();
  double pages_in(const Run& run) const;
  std::vector<std::string> choose_merge(std::span<const Run> runs) const;
  void serve_merges();

  disk::Context& context_;
  const Plan plan_;
  const std::unique_ptr<rocksdb::Env> env_;
  std::unique_ptr<rocksdb::DB> db_;
  std::atomic<uint64_t> table_count_ = 0;
  std::atomic<uint64_t> table_items_ = 0;
  std::atomic<uint64_t> used_bytes_ = 0;

  mutable std::mutex fault_mutex_;
  std::optional<disk::Fault> fault_;

  std::mutex mutex_;
  std::mutex compaction_mutex_;  // taken after mutex_: RocksDB refuses a drop beside a merge
  std::condition_variable flushed_;
  std::vector<std::string>
      merging_;  // RocksDB would let a merge take a table that is being dropped
  bool is_closing_ = false;
  bool has_warned_of_disk_ = false;
  std::thread merger_;
};

}  // namespace larder::extstore
