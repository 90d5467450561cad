#include "plan.hpp"

#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>

#include <algorithm>

#include "disk/rocksdb/host_logger.hpp"

namespace larder::extstore {
namespace {

constexpr uint64_t kMiB = 1 << 20;
constexpr int kMaxOpenFiles = 1000;

// The page cache holds the blocks. A cache of RocksDB's would cost more to fill than it saves.
rocksdb::TableFactory* new_page_table_factory() {
  rocksdb::BlockBasedTableOptions table;
  table.no_block_cache = true;
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(12));
  table.checksum = rocksdb::kXXH3;
  table.block_size = 2048;
  table.block_restart_interval = 8;
  return rocksdb::NewBlockBasedTableFactory(table);
}

}  // namespace

Plan::Plan(const disk::Context& context)
    : disk_bytes(context.settings.max_bytes),
      memtable_bytes(std::clamp(std::min(context.host.memory_bytes / 16, disk_bytes / 64), kMiB / 4,
                                32 * kMiB)),
      index_bytes(std::min(context.host.memory_bytes / 8, disk_bytes / 16)),
      // A memtable is closed after the commit that fills it.
      flush_bytes(2 * memtable_bytes + kMiB / 2 +
                  std::min<uint64_t>(context.host.max_value_bytes, disk_bytes / 8)) {}

// A flush and a merge each need buffers.
uint64_t Plan::own_memory_bytes() const {
  return (kMemtables + 2) * memtable_bytes + index_bytes;
}

rocksdb::Options make_options(const disk::Context& context, const Plan& plan) {
  rocksdb::Options options;
  options.create_if_missing = true;
  options.info_log = std::make_shared<rocks::HostLogger>(context.host);
  options.stats_dump_period_sec = options.stats_persist_period_sec = 0;
  options.max_open_files = kMaxOpenFiles;
  disk::reserve_descriptors(kMaxOpenFiles);
  options.table_cache_numshardbits = 2;  // so that blob files do not push out the tables
  options.max_manifest_file_size = plan.disk_bytes / 256;
  options.allow_fallocate = false;
  options.avoid_flush_during_shutdown = true;
  options.max_background_flushes = 1;

  options.write_buffer_size = plan.memtable_bytes;
  options.max_write_buffer_number = Plan::kMemtables;
  options.allow_concurrent_memtable_write = false;
  options.memtable_whole_key_filtering = true;
  options.memtable_prefix_bloom_size_ratio = 0.02;

  options.table_factory.reset(new_page_table_factory());
  options.compression = rocksdb::kNoCompression;
  options.enable_blob_files = true;
  options.min_blob_size = kLeastBlobBytes;
  // Pages does the compactions. RocksDB's own would not count the blob files.
  options.compaction_style = rocksdb::kCompactionStyleFIFO;
  options.disable_auto_compactions = true;
  options.num_levels = 1;
  options.ttl = 0;
  return options;
}

}  // namespace larder::extstore
