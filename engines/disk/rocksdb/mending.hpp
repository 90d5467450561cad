// A compaction that meets a damaged block fails, and with it every later write. RocksDB has no way
// to drop one block, nor one table of an upper level. So the table is replaced by a copy in which
// that block is empty, and its range becomes one of the Holes.
#pragma once

#include <rocksdb/db.h>

#include "disk/common/context.hpp"
#include "holes.hpp"
#include "tables.hpp"

namespace larder::rocks {

enum class Mended { kWasSound, kYes, kImpossible };

// Nothing else may use `db`, which must have had no compactions and no block cache from before. It
// has to be opened again afterwards. A crash at any point is harmless. Throws Fault.
Mended mend_table(disk::Context& context, rocksdb::DB& db, const Table& table, Holes& holes);

// Makes a manifest for the tables and logs of a closed database. Throws Fault.
void rebuild_manifest(disk::Context& context, rocksdb::Options options);

}  // namespace larder::rocks
