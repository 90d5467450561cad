#include "rocks_store.hpp"

#include <rocksdb/perf_level.h>
#include <rocksdb/write_batch.h>

#include <algorithm>

#include "larder/engine/base.hpp"
#include "layout.hpp"
#include "listing.hpp"
#include "options.hpp"
#include "reading.hpp"
#include "status.hpp"

namespace larder::rocks {
namespace {

// A MultiGet holds all its values at once. Even the largest must stay within a quarter of -m.
size_t keys_per_multiget(const disk::Context& context) {
  const uint64_t bytes_per_thread = context.host.memory_bytes / 4 / context.settings.read_threads;
  return std::clamp<uint64_t>(bytes_per_thread / context.host.max_value_bytes, 1, kMaxKeysAtOnce);
}

}  // namespace

RocksStore::RocksStore(disk::Context& context, const OwnSettings& settings)
    : context_(context),
      keys_per_multiget_(keys_per_multiget(context)),
      backups_(context, settings.backup_path),
      database_(context),
      recovery_(context, database_, settings.salvages),
      purger_(context, database_, recovery_) {
  request_tier(context.host, MemoryPlan(context).own_bytes());
}

void RocksStore::read(disk::Ops ops, const OnRead& on_read) {
  for (bool goes_on = true; goes_on && !ops.empty();) {
    const disk::Ops some = ops.first(std::min(ops.size(), keys_per_multiget_));
    ops = ops.subspan(some.size());
    database_reads_ += some.size();
    goes_on = read_records(context_, database_, some, on_read);
  }
}

disk::ListStep RocksStore::list(std::string_view prefix, std::string_view cursor, size_t limit,
                                const OnListed& on_listed) {
  Listed listed = list_records(context_, database_.for_reading(), prefix, cursor, limit, on_listed);
  deleted_keys_skipped_ += listed.deleted_keys;
  purger_.note_listing(listed);
  return std::move(listed.step);
}

void RocksStore::commit(std::span<disk::Change> changes) {
  // By default RocksDB counts each comparison of keys, for each thread.
  rocksdb::SetPerfLevel(rocksdb::kDisable);
  const Database::Handle db = database_.for_writing();
  // In key order, each search of the memtable finds much of its path in the processor's cache.
  sorted_changes_.clear();
  size_t bytes = 0;
  for (const disk::Change& change : changes) {
    sorted_changes_.push_back(&change);
    bytes += footprint_bytes(change.key, change.record.value.size());
  }
  std::ranges::sort(sorted_changes_, {}, &disk::Change::key);

  rocksdb::WriteBatch batch(bytes);
  for (const disk::Change* change : sorted_changes_) {
    key_buffer_.clear();
    append_key(key_buffer_, change->record.header.generation, change->key);
    header_buffer_.clear();
    disk::append_header(header_buffer_, change->record.header);
    const rocksdb::Slice key = key_buffer_;
    const rocksdb::Slice value[] = {header_buffer_, change->record.value};
    if (!change->removes) {
      check(batch.Put(rocksdb::SliceParts(&key, 1), rocksdb::SliceParts(value, 2)));
    } else {
      check(batch.Delete(key));
    }
  }
  database_.check_written(db->Write({}, &batch));
  database_.note_commit(db);
}

void RocksStore::back_up(Batch batch, larder_op& op) {
  if (!backups_.are_allowed()) return fail(op, "backup_path is not among the engine's settings");
  try {
    op.status = batch.copy_value(op, backups_.make(database_)) ? LARDER_OK : LARDER_NO_SPACE;
  } catch (const disk::Fault& fault) {
    context_.log.report(fault);
    fail(op, Backups::cause_for_client(fault));
  }
}

// While a table is damaged, the last figure stands.
double RocksStore::compression_ratio() {
  rocksdb::TablePropertiesCollection tables;
  if (!database_.for_reading()->GetPropertiesOfAllTables(&tables).ok()) return compression_ratio_;
  double raw_bytes = 0;
  double stored_bytes = 1;
  for (const auto& [name, table] : tables) {
    raw_bytes += static_cast<double>(table->raw_key_size + table->raw_value_size);
    stored_bytes += static_cast<double>(table->data_size + table->index_size + table->filter_size);
  }
  return compression_ratio_ = std::max(raw_bytes / stored_bytes, 1.0);
}

// Compactions of the upper levels cannot be split, and write their output before they free their
// input. The watermarks leave room for a tenth of max_size; a backlog beyond that counts twice.
uint64_t RocksStore::claimed_bytes() {
  const uint64_t allowed_bytes = context_.settings.max_bytes / 10;
  return used_bytes() + std::max(database_.upper_level_bytes(), allowed_bytes) - allowed_bytes;
}

bool RocksStore::is_in_flux() {
  using Names = rocksdb::DB::Properties;
  if (!database_.health().takes_writes()) return false;
  const Database::Handle db = database_.for_reading();
  // In the order in which each leads to the next.
  const auto stages = {&Names::kNumImmutableMemTable, &Names::kCompactionPending,
                       &Names::kNumRunningCompactions, &Names::kCompactionPending};
  return std::ranges::any_of(stages, [&](const std::string* name) {
    uint64_t count = 0;
    return db->GetIntProperty(*name, &count) && count != 0;
  });
}

// A small database is counted on the spot, and a middling one until the Janitor has done it.
uint64_t RocksStore::count_items() {
  constexpr uint64_t kMaxCountedBytes = 32 << 20;
  const std::optional<uint64_t> surveyed = context_.item_count.estimate();
  const size_t max_counted_items = surveyed ? 10'000 : 200'000;
  if (used_bytes() <= kMaxCountedBytes) {
    const disk::Horizon horizon = context_.horizon();
    uint64_t count = 0;
    const auto add = [&](std::string_view, const disk::Header& header) {
      if (horizon.is_live(header)) ++count;
    };
    try {
      if (list({}, {}, max_counted_items, add).cursor.empty()) return count;
    } catch (const disk::Fault& fault) {
      context_.log.report(fault);
    }
  }
  if (surveyed) return *surveyed;
  uint64_t estimate = 0;
  database_.for_reading()->GetIntProperty(rocksdb::DB::Properties::kEstimateNumKeys, &estimate);
  return estimate;
}

void RocksStore::emit_stats(Batch batch) {
  batch.emit_stat("curr_items", count_items());
  batch.emit_stat("counting", context_.item_count.estimate() ? 0 : 1);
  batch.emit_stat("writable", database_.health().takes_writes() ? 1 : 0);
  batch.emit_stat("database_reads", database_reads_);
  batch.emit_stat("deleted_keys_skipped", deleted_keys_skipped_);
}

}  // namespace larder::rocks
