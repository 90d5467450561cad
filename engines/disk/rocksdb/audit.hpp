#pragma once

#include <rocksdb/options.h>

#include <cstdint>
#include <optional>
#include <string>

#include "disk/common/context.hpp"
#include "receipt.hpp"

namespace larder::rocks {

// What a look at a closed database found.
struct Audit {
  std::string harm;  // why it must not be opened as it is; empty if all is well
  bool needs_new_manifest = false;
  uint64_t missing_writes = 0;  // without `harm`, they were never synced
};

// Holds the database against its receipt, and changes nothing on disk. Throws Fault if it cannot
// look.
Audit audit_database(disk::Context& context, rocksdb::Options options,
                     const std::optional<Receipt::Bounds>& receipt);

}  // namespace larder::rocks
