#include "mending.hpp"

#include <fcntl.h>

#include <algorithm>
#include <cinttypes>
#include <cstdio>
#include <memory>

#include "disk/common/checksum.hpp"
#include "folder.hpp"
#include "layout.hpp"
#include "status.hpp"

namespace larder::rocks {
namespace {

// Throws if the disk failed to answer: that may pass, and is no reason to give up a block.
void require_damage(const std::vector<Gap>& gaps) {
  for (const Gap& gap : gaps) {
    if (gap.cause.kind() != Fault::kDamage) throw Fault(gap.cause);
  }
}

std::vector<Gap> find_damage(const Table& table, const std::string& path) {
  std::vector<Gap> gaps = walk_table(table, path, "", [](auto, auto) { return true; });
  require_damage(gaps);
  return gaps;
}

// In table format 5, zeros are a block without entries. A byte follows for the compression, 0 for
// none, and then the low half of the block's XXH3, little-endian.
void blank_block(const disk::File& copy, const Table& table, const Gap& gap) {
  const std::string_view error = gap.cause.what();
  const size_t place = error.rfind(" offset ");
  uint64_t offset = 0;
  uint64_t bytes = 0;
  if (gap.is_whole_table || place == error.npos ||
      std::sscanf(&error[place], " offset %20" SCNu64 " size %20" SCNu64, &offset, &bytes) != 2 ||
      offset + bytes >= table.size) {
    return;
  }
  std::string block(bytes + 1, '\0');
  const uint64_t checksum = disk::checksum({block.data(), bytes});
  for (int shift = 0; shift < 32; shift += 8) block += static_cast<char>(checksum >> shift);
  copy.write(block, kMendedFile, offset);
}

// The original may be linked into a backup, so it is never changed. RocksDB judges the copy.
bool make_sound_copy(const disk::Ledger& ledger, const Table& table, const std::vector<Gap>& gaps) {
  const disk::File copy = ledger.directory().open(kMendedFile, O_WRONLY | O_CREAT | O_TRUNC);
  ledger.directory().open(path_of(table), O_RDONLY).copy_to(copy, table.size, path_of(table));
  for (const Gap& gap : gaps) blank_block(copy, table, gap);
  copy.sync(kMendedFile);
  return find_damage(table, ledger.path() + "/" + kMendedFile).empty();
}

// Without the block, the older values that it may have replaced or deleted would be served again.
uint64_t delete_doubtful_values(rocksdb::DB& db, std::string from, const std::string& end) {
  constexpr size_t kKeysAtOnce = 4096;
  uint64_t count = 0;
  while (from < end) {
    const KeysFound found(db, from, end, kKeysAtOnce);
    require_damage(found.gaps);
    for (const std::string& key : found.keys) {
      rocksdb::PinnableSlice value;
      const rocksdb::Status status = db.Get({}, db.DefaultColumnFamily(), key, &value);
      if (status.ok() || status.IsNotFound()) continue;
      check(status.IsCorruption() ? db.Delete({}, key) : status);
      ++count;
    }
    from = found.end;
  }
  return count;
}

void replace_by_copy(disk::Context& context, rocksdb::DB& db, const Table& table,
                     const std::vector<Gap>& gaps, Holes& holes) {
  const disk::Horizon horizon = context.horizon();
  for (const Gap& gap : gaps) holes.add(gap.begin, gap.end, context.ledger.last_sequence());
  holes.save(horizon, db);
  const std::string first_live = key_after(first_key_of(horizon.generation));
  uint64_t lost = 0;
  for (const Gap& gap : gaps) {
    lost +=
        std::max<uint64_t>(delete_doubtful_values(db, std::max(gap.begin, first_live), gap.end), 1);
  }
  check(db.SyncWAL());
  const int directory = context.ledger.directory().descriptor();
  if (renameat(directory, kMendedFile, directory, path_of(table).c_str()) != 0) {
    throw Fault::of_errno("replace", path_of(table));
  }
  sync_database_folder(context.ledger);
  context.count_lost(lost, "dropped " + std::to_string(gaps.size()) + " damaged blocks from " +
                               path_of(table) + ", with at least " + std::to_string(lost) +
                               " items");
}

}  // namespace

Mended mend_table(disk::Context& context, rocksdb::DB& db, const Table& table, Holes& holes) {
  const std::vector<Gap> gaps = find_damage(table, path_of(table));
  if (gaps.empty()) return Mended::kWasSound;
  if (gaps.front().is_whole_table) return Mended::kImpossible;
  const std::string copy_path = context.ledger.path() + "/" + kMendedFile;
  try {
    if (make_sound_copy(context.ledger, table, gaps)) {
      replace_by_copy(context, db, table, gaps, holes);
      return Mended::kYes;
    }
  } catch (const Fault&) {
    remove_tree(copy_path);
    throw;
  }
  remove_tree(copy_path);
  return Mended::kImpossible;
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
      "salvage: made a new manifest from the files that can be read, and moved the "
      "old manifest, logs and unreadable tables to " +
      path + "/lost");
}

}  // namespace larder::rocks
