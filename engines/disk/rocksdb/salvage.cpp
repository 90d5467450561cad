// RocksDB cannot drop a damaged block. So all that the rest of its table says is written anew, the
// table is moved away, and a manifest is made without it.
#include "salvage.hpp"

#include <algorithm>
#include <cstdio>

#include "folder.hpp"
#include "layout.hpp"
#include "status.hpp"
#include "tables.hpp"
#include "versions.hpp"

namespace larder::rocks {
namespace {

// Throws if the disk failed to answer: that may pass, and is no reason to give up a block.
void require_damage(const std::vector<Gap>& gaps) {
  for (const Gap& gap : gaps) {
    if (gap.cause.kind() != Fault::kDamage) throw Fault(gap.cause);
  }
}

// OK, NotFound or Corruption. Throws Fault for anything else.
rocksdb::Status read(rocksdb::DB& db, std::string_view key, std::string& value) {
  rocksdb::Status status = db.Get({}, key, &value);
  if (!status.IsNotFound() && !status.IsCorruption()) check(status);
  return status;
}

void save_values(rocksdb::DB& db, const Table& table) {
  std::string value;
  require_damage(walk_table(table, "", [&](std::string_view key, std::string_view /*own*/) {
    if (read(db, key, value).ok()) check(db.Put({}, key, value));
    return true;
  }));
}

// Without the table, the older values that it deleted, or that a damaged block may have replaced,
// would be served again. Returns how many of the second kind there were.
uint64_t delete_hidden_values(rocksdb::DB& db, const Table& table) {
  constexpr size_t kKeysAtOnce = 4096;
  const std::string end = key_after(table.largestkey);
  uint64_t doubtful = 0;
  std::string value;
  for (std::string from = table.smallestkey; from < end;) {
    const KeysFound found(db, from, end, kKeysAtOnce);
    require_damage(found.gaps);
    for (const std::string& key : found.keys) {
      const rocksdb::Status status = read(db, key, value);
      if (!status.ok()) check(db.Delete({}, key));
      if (status.IsCorruption()) ++doubtful;
    }
    from = found.end;
  }
  return doubtful;
}

// Returns the tables that are damaged, and no longer needed.
std::vector<Table> supersede_damaged_tables(disk::Context& context, rocksdb::DB& db) {
  std::vector<Table> damaged;
  for (const Table& table : tables_of(db)) {
    const std::vector<Gap> gaps = walk_table(table, "", [](auto, auto) { return true; });
    require_damage(gaps);
    if (gaps.empty()) continue;
    damaged.push_back(table);
    if (gaps.front().is_whole_table) {
      context.count_lost(
          1, "salvage: " + path_of(table) + " cannot be read; its keys have their older values");
      continue;
    }
    save_values(db, table);
    const uint64_t lost = std::max<uint64_t>(delete_hidden_values(db, table), gaps.size());
    context.count_lost(lost, "salvage: dropped " + std::to_string(gaps.size()) +
                                 " damaged blocks of " + path_of(table) + ", with at least " +
                                 std::to_string(lost) + " items");
  }
  check(db.Flush({}));
  return damaged;
}

void move_to_lost(const disk::Ledger& ledger, const Table& table) {
  const disk::File lost = ledger.directory().make_folder(kLostFolder);
  const std::string& name = table.relative_filename;
  if (renameat(lost.descriptor(), path_of(table).c_str(), lost.descriptor(), name.c_str()) != 0) {
    throw Fault::of_errno("move away", path_of(table));
  }
}

// The repair puts every table in level 0, where a read stops at the first one that has its key.
// That need not be the newest, so all are merged before anything is read.
void rebuild_manifest(disk::Context& context, rocksdb::Options options) {
  const std::string path = database_path(context.ledger);
  options.force_consistency_checks = false;
  options.disable_auto_compactions = true;
  options.max_compaction_bytes = UINT64_MAX / 2;
  check(rocksdb::RepairDB(path, options));
  std::unique_ptr<rocksdb::DB> db;
  check(open_database(options, path, Access::kReadWrite, db));
  check(db->CompactRange({}, nullptr, nullptr));
  context.log.warn(
      "salvage: made a new manifest from the files that can be read, and moved the others to " +
      context.ledger.path() + "/" + kLostFolder);
}

}  // namespace

void salvage(disk::Context& context, Database& database, const Audit& audit) {
  if (!audit.harm.empty()) {
    context.count_lost(std::max<uint64_t>(audit.missing_writes, 1),
                       "salvage: " + audit.harm +
                           "; a key whose last write or delete is lost has its older value");
  }
  if (audit.needs_new_manifest) rebuild_manifest(context, database.options());
  database.open(Database::Purpose::kSalvaging);
  const std::vector<Table> damaged =
      supersede_damaged_tables(context, *database.for_upkeep().get());
  database.close();
  for (const Table& table : damaged) move_to_lost(context.ledger, table);
  if (!damaged.empty()) rebuild_manifest(context, database.options());
}

}  // namespace larder::rocks
