// RocksDB's tables, read one by one. Its own iterator ends at the first damaged block of any.
#pragma once

#include <rocksdb/db.h>

#include <functional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "disk/common/fault.hpp"
#include "versions.hpp"

namespace larder::rocks {

using Table = rocksdb::LiveFileMetaData;

// In the order of their first keys.
std::vector<Table> tables_of(rocksdb::DB& db);

inline std::string path_of(const Table& table) {
  return table.db_path + table.name;
}

// Keeps RocksDB from deleting the files that it is done with.
class FilesHeld {
 public:
  explicit FilesHeld(rocksdb::DB& db) : db_(db), is_held_(db.DisableFileDeletions().ok()) {}
  FilesHeld(const FilesHeld&) = delete;
  FilesHeld& operator=(const FilesHeld&) = delete;
  ~FilesHeld() {
    if (is_held_) enable_file_deletions(db_).PermitUncheckedError();
  }

 private:
  rocksdb::DB& db_;
  const bool is_held_;  // a database that is read-only deletes nothing
};

// Stored keys that one table cannot give.
struct Gap {
  std::string begin;
  std::string end;
  disk::Fault cause;
  bool is_whole_table = false;
};

// Returns whether to go on.
using OnEntry = std::function<bool(std::string_view key, std::string_view value)>;

// Gives the entries from `from` on, without the deletions.
std::vector<Gap> walk_table(const Table& table, std::string from, const OnEntry& on_entry);

// The first keys that a table or memtable has in a range. Each may have been deleted since.
struct KeysFound {
  KeysFound(rocksdb::DB& db, const std::string& from, std::string until, size_t limit);

  std::set<std::string> keys;
  std::string end;  // of the part that was searched
  std::vector<Gap> gaps;
};

}  // namespace larder::rocks
