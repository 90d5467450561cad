#include "options.hpp"

#include <rocksdb/cache.h>
#include <rocksdb/compaction_filter.h>
#include <rocksdb/convenience.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>

#include <algorithm>
#include <thread>

#include "host_logger.hpp"
#include "layout.hpp"
#include "tenant_blocks.hpp"

namespace larder::rocks {
namespace {

constexpr uint64_t kMiB = 1 << 20;
// Searching a larger one misses the processor's caches, which costs more than compaction saves.
constexpr uint64_t kMaxMemtableBytes = 16 * kMiB;
constexpr int kMaxOpenFiles = 1000;

// Drops dead records whenever a compaction meets them.
class PurgeFilter : public rocksdb::CompactionFilter {
 public:
  explicit PurgeFilter(disk::Context& context)
      : context_(context),
        horizon_(context.horizon()),
        first_live_key_(first_key_of(horizon_.generation)) {}

  const char* Name() const override { return "larder.purge"; }

  bool Filter(int /*level*/, const rocksdb::Slice& key, const rocksdb::Slice& value,
              std::string* /*new_value*/, bool* /*value_changed*/) const override {
    if (key.compare(first_live_key_) < 0 || value.empty()) return true;
    const std::optional<disk::Record> record = parse_record(value.ToStringView());
    if (!record || !horizon_.is_purgeable(record->header)) return false;
    context_.count_purged(record->header, horizon_);
    return true;
  }

 private:
  disk::Context& context_;
  disk::Horizon horizon_;
  std::string first_live_key_;
};

class PurgeFilterFactory : public rocksdb::CompactionFilterFactory {
 public:
  explicit PurgeFilterFactory(disk::Context& context) : context_(context) {}

  const char* Name() const override { return "larder.purge"; }

  std::unique_ptr<rocksdb::CompactionFilter> CreateCompactionFilter(
      const rocksdb::CompactionFilter::Context& /*compaction*/) override {
    return std::make_unique<PurgeFilter>(context_);
  }

 private:
  disk::Context& context_;
};

// On a small disk the files are small, so that a small reserve is enough to rewrite one.
uint64_t max_file_bytes(const disk::Context& context) {
  return std::max(measure_disk(context.ledger.directory()).total_bytes / 32, kMiB / 4);
}

// A compaction needs room for its output before it frees its input. These keep that room within
// what RocksStore::watermarks leaves free.
void fit_within(rocksdb::Options& options, uint64_t max_bytes) {
  options.max_background_compactions = 1;
  options.target_file_size_base = std::min(options.target_file_size_base, max_bytes / 128);
  options.max_compaction_bytes = std::min(25 * options.target_file_size_base, max_bytes / 16);
  options.max_manifest_file_size = std::min(options.max_manifest_file_size, max_bytes / 256);
  options.level0_slowdown_writes_trigger = options.level0_stop_writes_trigger =
      static_cast<int>(std::clamp<uint64_t>(max_bytes / 16 / options.write_buffer_size, 8, 36));
}

}  // namespace

MemoryPlan::MemoryPlan(const disk::Context& context)
    : memtable_bytes(std::clamp(context.host.memory_bytes / 12, kMiB / 4, kMaxMemtableBytes)),
      block_cache_bytes(context.host.memory_bytes / 8),
      other_bytes(context.host.memory_bytes / 8) {
  memtable_bytes = std::min(memtable_bytes, max_file_bytes(context));
  const uint64_t max_bytes = context.settings.max_bytes;
  if (max_bytes != 0) memtable_bytes = std::min(memtable_bytes, max_bytes / 128);
}

std::shared_ptr<rocksdb::TableFactory> make_table_factory(const disk::Context& context) {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(MemoryPlan(context).block_cache_bytes);
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  table.format_version = 5;  // a newer library's default could not be read by an older one
  table.checksum = rocksdb::kXXH3;
  // Indexes and filters grow with the data, so they are cached in small parts like the data.
  table.cache_index_and_filter_blocks = true;
  table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  table.partition_filters = true;
  if (context.host.tenant_of != nullptr) {
    table.flush_block_policy_factory = std::make_shared<TenantBlocks>(context.host);
  }
  return std::shared_ptr<rocksdb::TableFactory>(rocksdb::NewBlockBasedTableFactory(table));
}

rocksdb::Options make_options(disk::Context& context) {
  const MemoryPlan memory(context);
  rocksdb::Options options;
  options.info_log = std::make_shared<HostLogger>(context.host);
  options.stats_dump_period_sec = options.stats_persist_period_sec = 0;
  options.max_open_files = kMaxOpenFiles;
  disk::reserve_descriptors(kMaxOpenFiles);
  options.max_background_flushes = 1;  // the Receipt must hear of them in order
  options.max_background_compactions =
      std::clamp(static_cast<int>(std::thread::hardware_concurrency() / 2) - 1, 1, 6);
  options.max_manifest_file_size = 64 * kMiB;
  options.allow_fallocate = false;
  options.db_host_id.clear();
  // What follows damage in the log is dropped. The Receipt tells whether any of it was synced.
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kPointInTimeRecovery;

  options.write_buffer_size = memory.memtable_bytes;
  options.max_write_buffer_number = MemoryPlan::kMemtables;
  options.allow_concurrent_memtable_write = false;
  options.table_factory = make_table_factory(context);
  // The last level has nine tenths of the data. A block that hardly shrinks is stored as it is.
  options.compression = rocksdb::kNoCompression;
  if (std::ranges::count(rocksdb::GetSupportedCompressions(), rocksdb::kLZ4Compression) != 0) {
    options.bottommost_compression = rocksdb::kLZ4Compression;
  }
  options.level_compaction_dynamic_level_bytes = true;
  options.max_bytes_for_level_base = 4 * memory.memtable_bytes;
  options.target_file_size_base = std::clamp(context.host.memory_bytes / 16, 16 * kMiB, 64 * kMiB);
  options.target_file_size_base = std::min(options.target_file_size_base, max_file_bytes(context));
  options.compaction_filter_factory = std::make_shared<PurgeFilterFactory>(context);
  if (context.settings.max_bytes != 0) fit_within(options, context.settings.max_bytes);
  return options;
}

}  // namespace larder::rocks
