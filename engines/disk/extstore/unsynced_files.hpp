#pragma once

#include <rocksdb/env.h>

#include <memory>

namespace larder::extstore {

// The system's files, but a sync does nothing. RocksDB has no option for that.
std::unique_ptr<rocksdb::Env> make_unsynced_env();

}  // namespace larder::extstore
