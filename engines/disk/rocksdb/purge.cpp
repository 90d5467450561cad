#include "purge.hpp"

#include <rocksdb/convenience.h>

#include <algorithm>

#include "layout.hpp"
#include "listing.hpp"
#include "status.hpp"

namespace larder::rocks {
namespace {

// For the manifest and the like.
constexpr uint64_t kMarginBytes = 256 << 10;

}  // namespace

void Purger::purge() {
  if (database_.health().is_disk_full() && discard_if_all_dead()) return;
  if (!has_room_to_merge()) {
    shrink_tables();
    if (!has_room_to_merge()) return;
  }
  merge_levels();
}

bool Purger::purge_flushed() {
  const uint64_t generation = context_.horizon().generation;
  if (generation == 0) return true;
  if (database_.health().is_broken()) return false;
  const std::string first_live = first_key_of(generation);
  const rocksdb::Slice end = first_live;
  {
    const Database::Handle db = database_.for_upkeep();
    database_.check_written(
        rocksdb::DeleteFilesInRange(db.get(), db->DefaultColumnFamily(), nullptr, &end));
    database_.measure_levels(*db.get());
  }
  if (database_.health().is_disk_full()) return false;
  merge(nullptr, &end);
  return true;
}

// The oldest tables have the most that is dead. Ordinary compactions see to the others.
bool Purger::shed(const std::function<bool()>& is_enough) {
  if (!database_.health().takes_writes()) return false;
  std::vector<Table> tables = tables_of(*database_.for_upkeep().get());
  if (tables.empty()) return false;
  std::ranges::sort(tables, {}, &Table::file_number);
  const disk::Ledger::State ledger = context_.ledger.state(0);
  const Eviction eviction(ledger.evicted_below, ledger.spared);
  if (std::exchange(eviction_, eviction) != eviction) {
    first_unshed_ = 0;
    end_unshed_ = tables.back().file_number + 1;
  }
  const uint64_t shrunk_before = shrunk_bytes_;
  for (const Table& table : tables) {
    if (table.file_number < first_unshed_) continue;
    if (table.file_number >= end_unshed_ || is_enough()) break;
    first_unshed_ = table.file_number + 1;
    shrink(table);
  }
  // Writes may take the room as fast as it is made. A merge of everything would not cure that.
  return is_enough() || shrunk_bytes_ - shrunk_before >= context_.settings.max_bytes / 20;
}

void Purger::note_listing(const Listed& listed) {
  constexpr uint64_t kLeastDeletedKeys = 2000;
  constexpr size_t kMaxRanges = 16;  // a later listing tells of the others again
  if (listed.deleted_keys < kLeastDeletedKeys) return;
  const std::lock_guard lock(littered_mutex_);
  if (littered_.size() < kMaxRanges) littered_.push_back(listed.range);
}

void Purger::purge_deleted() {
  constexpr int kRest = 10;  // times its work
  const kit::Time started_at = kit::steady_now();
  if (!littered_purges_.has_rested(kRest) || !database_.health().takes_writes()) return;
  std::unique_lock lock(littered_mutex_);
  std::vector<KeyRange> ranges = std::exchange(littered_, {});
  lock.unlock();
  std::ranges::sort(ranges, {}, &KeyRange::begin);
  std::string merged_until;
  for (const KeyRange& range : ranges) {
    if (range.end <= merged_until || !has_room_to_merge()) continue;
    const rocksdb::Slice begin = range.begin;
    const rocksdb::Slice end = merged_until = range.end;
    merge(&begin, &end);
  }
  if (!ranges.empty()) littered_purges_.note_work(started_at);
}

uint64_t Purger::free_bytes() const {
  return measure_disk(context_.ledger.directory()).free_bytes;
}

uint64_t Purger::slice_bytes() const {
  const uint64_t max_bytes = context_.settings.max_bytes;
  return max_bytes != 0 ? max_bytes / 16 : 4 * recovery_.reserve().bytes();
}

// The upper levels may be rewritten at once, along with a slice and a table at each of its ends.
bool Purger::has_room_to_merge() {
  const uint64_t step_bytes =
      database_.upper_level_bytes() + slice_bytes() + 2 * recovery_.reserve().bytes();
  return free_bytes() >= std::min(step_bytes, database_.used_bytes()) + kMarginBytes;
}

// Left to itself, one compaction may rewrite the whole last level before it frees anything.
void Purger::merge_levels() {
  rocksdb::ColumnFamilyMetaData tables;
  database_.for_reading()->GetColumnFamilyMetaData(&tables);
  rocksdb::Slice begin;
  uint64_t bytes = 0;
  for (const rocksdb::SstFileMetaData& table : tables.levels.back().files) {
    bytes += table.size;
    if (bytes < slice_bytes()) continue;
    const rocksdb::Slice end = table.largestkey;
    merge(&begin, &end);
    begin = end;
    bytes = 0;
  }
  merge(&begin, nullptr);
}

void Purger::merge(const rocksdb::Slice* begin, const rocksdb::Slice* end) {
  rocksdb::CompactRangeOptions options;
  options.exclusive_manual_compaction = false;
  options.allow_write_stall = true;
  options.bottommost_level_compaction = rocksdb::BottommostLevelCompaction::kForceOptimized;
  options.canceled = &context_.stopping;
  check(database_.for_upkeep()->CompactRange(options, begin, end));
}

// Rewriting a table by itself needs room only for what lives in it, but leaves overwritten values.
void Purger::shrink_tables() {
  recovery_.reserve().release();
  if (free_bytes() >= recovery_.reserve().bytes()) check(database_.for_upkeep()->Flush({}));
  std::vector<Table> tables = tables_of(*database_.for_upkeep().get());
  // What one table frees may be the room for another.
  std::ranges::sort(tables, {}, &Table::size);
  while (std::erase_if(tables, [&](const Table& table) { return shrink(table); }) != 0) {
  }
}

// False for lack of room.
bool Purger::shrink(const Table& table) {
  if (context_.stopping) return true;
  const disk::Horizon horizon = context_.horizon();
  uint64_t raw_bytes = 1;
  uint64_t raw_dead_bytes = 0;
  const auto gaps = walk_table(table, "", [&](std::string_view key, std::string_view value) {
    const std::optional<disk::Record> record = parse_record(value);
    raw_bytes += key.size() + value.size();
    if (record && horizon.is_purgeable(record->header)) raw_dead_bytes += key.size() + value.size();
    return true;
  });
  const auto dead_bytes =
      static_cast<uint64_t>(static_cast<double>(raw_dead_bytes) / static_cast<double>(raw_bytes) *
                            static_cast<double>(table.size));
  // Rewriting a damaged table would fail, and break the database.
  if (dead_bytes <= table.size / 32 || !gaps.empty()) return true;
  if (table.size + kMarginBytes - std::min(dead_bytes, table.size) > free_bytes()) return false;
  rocksdb::CompactionOptions options;
  options.compression = rocksdb::kDisableCompressionOption;  // that is, as the database has it
  const rocksdb::Status status =
      database_.for_upkeep()->CompactFiles(options, {table.name}, table.level);
  if (status.ok()) shrunk_bytes_ += dead_bytes;
  // Another compaction may have taken the table.
  if (!status.IsAborted() && !status.IsInvalidArgument()) check(status);
  return true;
}

// This needs no room at all. Nothing is written meanwhile, since the disk is full.
bool Purger::discard_if_all_dead() {
  constexpr size_t kStepItems = 1024;
  const disk::Horizon horizon = context_.horizon();
  bool is_all_dead = true;
  const auto walk = [&](const disk::Store::OnListed& on_listed) {
    disk::ListStep step;
    do {
      step = list_records(context_, database_.for_reading(), {}, step.cursor, kStepItems, on_listed)
                 .step;
      is_all_dead &= step.damaged_places == 0 && !context_.stopping;
    } while (is_all_dead && !step.cursor.empty());
    return is_all_dead;
  };
  return recovery_.discard_if([&] {
    return walk([&](auto, const disk::Header& header) {
             is_all_dead &= horizon.is_purgeable(header);
           }) &&
           walk([&](auto, const disk::Header& header) { context_.count_purged(header, horizon); });
  });
}

}  // namespace larder::rocks
