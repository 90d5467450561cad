// What the data directory holds. Larder's own files are in RocksDB's folder, since earlier releases
// refuse a new name beside it.
#pragma once

#include <string>
#include <string_view>

#include "disk/common/ledger.hpp"

namespace larder::rocks {

constexpr const char* kDatabaseName = "db";
constexpr const char* kDiscardedName = "db.discarded";
constexpr const char* kProbeName = ".probe";

constexpr const char* kClockFile = "db/LARDER-CLOCK";
constexpr const char* kSparedFile = "db/LARDER-SPARED";
constexpr const char* kReadsFile = "db/LARDER-READS";
constexpr const char* kReceiptFile = "db/LARDER-RECEIPT";
constexpr const char* kLostFolder = "db/lost";
constexpr const char* kPinnedFolder = "db/LARDER-BACKUP";

inline std::string database_path(const disk::Ledger& ledger) {
  return ledger.path() + "/" + kDatabaseName;
}

// These throw Fault.
void refuse_strange_files(const disk::Ledger& ledger);
bool holds_file_ending(const disk::Ledger& ledger, std::string_view ending);
// False only if there is nothing that a new database could hide.
bool holds_database(const disk::Ledger& ledger);
void sync_database_folder(const disk::Ledger& ledger);

// Discarding renames the folder, so that a crash cannot leave half a database under the real name.
// The renamed folder is then emptied, and stays until there is a new database: it shows that the
// old one is gone on purpose.
void discard_database(const disk::Ledger& ledger);
void empty_discarded(const disk::Ledger& ledger);
void forget_discarded(const disk::Ledger& ledger);

// Removes a file or a folder of Larder's own making, as far as it can.
void remove_tree(const std::string& path);

}  // namespace larder::rocks
