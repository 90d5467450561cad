#pragma once

#include <cstdint>

#include "database.hpp"
#include "tables.hpp"

namespace larder::rocks {

// Has RocksDB drop dead records, in steps for which the disk has room. For the Janitor's thread.
// Throws Fault.
class Purger {
 public:
  Purger(disk::Context& context, Database& database) : context_(context), database_(database) {}

  void purge();
  // False if it should be called again.
  bool purge_flushed();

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
};

}  // namespace larder::rocks
