#include "rocks_store.hpp"

#include <rocksdb/convenience.h>
#include <rocksdb/write_batch.h>

#include <algorithm>

#include "layout.hpp"
#include "options.hpp"
#include "reading.hpp"

namespace larder::rocks {
namespace {

// A MultiGet holds all its values at once. Even the largest must stay within a quarter of -m.
size_t keys_per_multiget(const disk::Context& context) {
  const uint64_t bytes_per_thread = context.host.memory_bytes / 4 / context.settings.read_threads;
  return std::clamp<uint64_t>(bytes_per_thread / context.host.max_value_bytes, 1,
                              Reading::kMaxKeysAtOnce);
}

}  // namespace

RocksStore::RocksStore(disk::Context& context, bool salvages)
    : context_(context),
      keys_per_multiget_(keys_per_multiget(context)),
      cache_(MemoryPlan(context).item_cache_bytes),
      database_(context, salvages) {}

void RocksStore::read(disk::Ops ops, const OnRead& on_read) {
  Reading reading(context_, cache_, ops, on_read);
  for (reading.read_cached(); !reading.is_over(); reading.read_cached()) {
    database_reads_ += reading.read_stored(database_, keys_per_multiget_);
  }
}

size_t RocksStore::read_cached(disk::Ops ops, const OnRead& on_read) {
  Reading reading(context_, cache_, ops, on_read);
  reading.read_cached();
  return reading.done();
}

disk::ListStep RocksStore::list(std::string_view cursor, size_t limit, const OnListed& on_listed) {
  const Database::Handle db = database_.for_reading();
  rocksdb::ReadOptions options;
  options.fill_cache = false;
  const std::unique_ptr<rocksdb::Iterator> at(db->NewIterator(options));
  std::string start;
  append_key(start, context_.horizon().generation, cursor);
  for (at->Seek(start); at->Valid(); at->Next()) {
    const std::string_view key = item_key_of(at->key().ToStringView());
    // A later generation would start the keys over. All that was listed is flushed by then.
    if (!at->key().starts_with({start.data(), kGenerationBytes})) break;
    if (limit-- == 0) return {std::string(key)};
    if (const auto record = parse_record(at->value().ToStringView()))
      on_listed(key, record->header);
  }
  if (!at->status().ok()) throw fault_of(at->status());
  return {};
}

void RocksStore::commit(std::span<disk::Change> changes) {
  const Database::Handle db = database_.for_writing();
  // In key order, each search of the memtable finds much of its path in the processor's cache.
  sorted_changes_.clear();
  size_t bytes = 0;
  for (const disk::Change& change : changes) {
    sorted_changes_.push_back(&change);
    bytes += footprint_bytes(change.key, change.record.value.size());
    cache_.prefetch_index(cache_.key(change.key));
  }
  std::ranges::sort(sorted_changes_, {}, &disk::Change::key);

  rocksdb::WriteBatch batch(bytes);
  for (const disk::Change* change : sorted_changes_) {
    cache_.invalidate(cache_.key(change->key));
    key_buffer_.clear();
    append_key(key_buffer_, change->record.header.generation, change->key);
    header_buffer_.clear();
    disk::append_header(header_buffer_, change->record.header);
    const rocksdb::Slice key = key_buffer_;
    const rocksdb::Slice value[] = {header_buffer_, change->record.value};
    const rocksdb::Status added =
        change->removes ? batch.Delete(key)
                        : batch.Put(rocksdb::SliceParts(&key, 1), rocksdb::SliceParts(value, 2));
    if (!added.ok()) throw fault_of(added);
  }
  const rocksdb::Status status = db->Write({}, &batch);
  cache_.finish_write();
  database_.check_written(status);
}

void RocksStore::sync() {
  database_.sync();
}

void RocksStore::recover() {
  // A write that failed may turn up when the log is read again.
  database_.recover([this] { cache_.clear(); });
}

// Left to itself, one compaction may rewrite the whole last level before it frees anything.
void RocksStore::purge() {
  const uint64_t slice_bytes = context_.settings.max_bytes / 16;
  if (slice_bytes == 0) return compact(nullptr, nullptr);
  rocksdb::ColumnFamilyMetaData tables;
  database_.for_writing()->GetColumnFamilyMetaData(&tables);
  rocksdb::Slice begin;
  uint64_t bytes = 0;
  for (const rocksdb::SstFileMetaData& table : tables.levels.back().files) {
    bytes += table.size;
    if (bytes < slice_bytes) continue;
    const rocksdb::Slice end = table.largestkey;
    compact(&begin, &end);
    begin = end;
    bytes = 0;
  }
  compact(&begin, nullptr);
}

bool RocksStore::purge_flushed() {
  const uint64_t generation = context_.horizon().generation;
  if (generation == 0) return true;
  const std::string first_live = first_key_of(generation);
  const rocksdb::Slice end = first_live;
  {
    const Database::Handle db = database_.for_writing();
    database_.check_written(
        rocksdb::DeleteFilesInRange(db.get(), db->DefaultColumnFamily(), nullptr, &end));
    database_.measure_levels(*db.get());
  }
  compact(nullptr, &end);
  return true;
}

void RocksStore::compact(const rocksdb::Slice* begin, const rocksdb::Slice* end) {
  rocksdb::CompactRangeOptions options;
  options.exclusive_manual_compaction = false;
  options.allow_write_stall = true;
  options.bottommost_level_compaction = rocksdb::BottommostLevelCompaction::kForceOptimized;
  options.canceled = &context_.stopping;
  const rocksdb::Status status = database_.for_writing()->CompactRange(options, begin, end);
  if (!status.ok()) throw fault_of(status);
}

// Compactions of the upper levels cannot be split, and write their output before they free their
// input. The watermarks leave room for a tenth of max_size; a backlog beyond that counts twice.
uint64_t RocksStore::claimed_bytes() {
  const uint64_t allowed_bytes = context_.settings.max_bytes / 10;
  return used_bytes() + std::max(database_.upper_level_bytes(), allowed_bytes) - allowed_bytes;
}

// A set does not look for an old value, so only a small database can be counted exactly.
uint64_t RocksStore::count_items() {
  constexpr size_t kMaxCountedItems = 10'000;
  constexpr uint64_t kMaxCountedBytes = 32 << 20;
  if (used_bytes() <= kMaxCountedBytes) {
    const disk::Horizon horizon = context_.horizon();
    uint64_t count = 0;
    const auto add = [&](std::string_view, const disk::Header& header) {
      if (horizon.is_live(header)) ++count;
    };
    try {
      if (list("", kMaxCountedItems, add).cursor.empty()) return count;
    } catch (const disk::Fault& fault) {
      context_.log.report(fault);
    }
  }
  uint64_t estimate = 0;
  database_.for_reading()->GetIntProperty(rocksdb::DB::Properties::kEstimateNumKeys, &estimate);
  return estimate;
}

void RocksStore::emit_stats(Batch batch) {
  batch.emit_stat("curr_items", count_items());
  batch.emit_stat("writable", database_.is_broken() ? 0 : 1);
  batch.emit_stat("database_reads", database_reads_);
}

}  // namespace larder::rocks
