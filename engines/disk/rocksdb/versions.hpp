// All that differs between the releases of RocksDB, from 7.8 on.
#pragma once

#include <rocksdb/db.h>

#include <memory>
#include <string>

namespace larder::rocks {

enum class Access { kReadOnly, kReadWrite };

// Before 9.11, RocksDB returns a database only as a plain pointer. From 11 on it never does.
template <typename Db>
rocksdb::Status open_database(const rocksdb::Options& options, const std::string& path,
                              Access access, std::unique_ptr<Db>& db) {
  const auto open = [&](auto* into) {
    return access == Access::kReadOnly ? Db::OpenForReadOnly(options, path, into)
                                       : Db::Open(options, path, into);
  };
  if constexpr (requires { Db::Open(options, path, &db); }) {
    return open(&db);
  } else {
    Db* opened = nullptr;
    rocksdb::Status status = open(&opened);
    db.reset(opened);
    return status;
  }
}

// Undoes one DisableFileDeletions. Before 9.0, the call undoes them all unless it is told not to.
template <typename Db>
rocksdb::Status enable_file_deletions(Db& db) {
  if constexpr (requires { db.EnableFileDeletions(false); }) {
    return db.EnableFileDeletions(false);
  } else {
    return db.EnableFileDeletions();
  }
}

}  // namespace larder::rocks
