#pragma once

#include <rocksdb/status.h>

#include <cerrno>
#include <cstring>
#include <string>

#include "disk/common/fault.hpp"

namespace larder::rocks {

using disk::Fault;

inline Fault fault_of(const rocksdb::Status& status) {
  const std::string text = "RocksDB: " + status.ToString();
  // A Status keeps only the words of most errors.
  const auto mentions = [&](int code) { return text.find(std::strerror(code)) != text.npos; };
  if (status.IsCorruption()) return {Fault::kDamage, text};
  if (status.IsNoSpace() || mentions(EDQUOT) || mentions(EFBIG)) return {Fault::kDiskFull, text};
  if (mentions(EROFS) || mentions(EACCES) || mentions(EPERM)) return {Fault::kReadOnly, text};
  return {Fault::kIo, text};
}

inline Fault with_cure(const std::string& damage) {
  return {
      Fault::kDamage,
      damage + ". Restore a backup, or start once with salvage=true to go on with what is left"};
}

inline void check(const rocksdb::Status& status) {
  if (!status.ok()) throw fault_of(status);
}

}  // namespace larder::rocks
