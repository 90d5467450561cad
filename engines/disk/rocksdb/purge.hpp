#pragma once

#include <cstdint>
#include <functional>
#include <mutex>
#include <vector>

#include "database.hpp"
#include "kit/pace.hpp"
#include "listing.hpp"
#include "recovery.hpp"
#include "tables.hpp"

namespace larder::rocks {

// Has RocksDB drop dead records, in steps for which the disk has room. For the Janitor's thread.
// Throws Fault.
class Purger {
 public:
  Purger(disk::Context& context, Database& database, Recovery& recovery)
      : context_(context), database_(database), recovery_(recovery) {}

  void purge();
  // False if it should be called again.
  bool purge_flushed();
  // Shrinks tables from before the last eviction, until `is_enough`. False if they gave too little.
  bool shed(const std::function<bool()>& is_enough);

  // A delete leaves a mark, which slows listings until a compaction happens to drop it. Any thread
  // may tell of a listing, and `purge_deleted` then drops the marks where they were in its way.
  void note_listing(const Listed& listed);
  void purge_deleted();

 private:
  uint64_t free_bytes() const;
  uint64_t slice_bytes() const;
  bool has_room_to_merge();
  void merge_levels();
  void merge(const rocksdb::Slice* begin, const rocksdb::Slice* end);
  void shrink_tables();
  bool shrink(const Table& table);
  bool discard_if_all_dead();

  disk::Context& context_;
  Database& database_;
  Recovery& recovery_;

  std::mutex littered_mutex_;
  std::vector<KeyRange> littered_;
  kit::Pace littered_purges_;

  // The numbers of the tables that may still hold what this eviction took.
  using Eviction = std::pair<uint64_t, disk::Ledger::Spared>;
  Eviction eviction_;
  uint64_t first_unshed_ = 0;
  uint64_t end_unshed_ = 0;
  uint64_t shrunk_bytes_ = 0;
};

}  // namespace larder::rocks
