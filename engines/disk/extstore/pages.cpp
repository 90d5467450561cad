#include "pages.hpp"

#include <rocksdb/compaction_filter.h>
#include <rocksdb/convenience.h>
#include <rocksdb/listener.h>
#include <rocksdb/table_properties.h>

#include <algorithm>
#include <filesystem>
#include <ranges>

#include "disk/rocksdb/layout.hpp"
#include "disk/rocksdb/status.hpp"
#include "disk/rocksdb/versions.hpp"
#include "entries.hpp"
#include "unsynced_files.hpp"

namespace larder::extstore {
namespace {

constexpr double kPages = 16;
constexpr double kFullPage = 0.75;
constexpr size_t kLeastMergedRuns = 4;
constexpr uint64_t kBlobFileMemoryBytes = 512;
constexpr const char* kItemsProperty = "larder.items";

class ItemCounter : public rocksdb::TablePropertiesCollector {
 public:
  class Factory : public rocksdb::TablePropertiesCollectorFactory {
    const char* Name() const override { return kItemsProperty; }
    TablePropertiesCollector* CreateTablePropertiesCollector(Context /*context*/) override {
      return new ItemCounter;
    }
  };

  const char* Name() const override { return kItemsProperty; }

  rocksdb::Status AddUserKey(const rocksdb::Slice& key, const rocksdb::Slice& /*value*/,
                             rocksdb::EntryType type, rocksdb::SequenceNumber /*sequence*/,
                             uint64_t /*file_bytes*/) override {
    if (type != rocksdb::kEntryDelete && !is_body_key(key.ToStringView())) ++items_;
    return {};
  }

  rocksdb::Status Finish(rocksdb::UserCollectedProperties* properties) override {
    properties->emplace(kItemsProperty, std::to_string(items_));
    return {};
  }

  rocksdb::UserCollectedProperties GetReadableProperties() const override { return {}; }

 private:
  uint64_t items_ = 0;
};

// RocksDB has no call that deletes a table of level 0, so it is compacted into nothing.
class Dropper : public rocksdb::CompactionFilter {
 public:
  class Factory : public rocksdb::CompactionFilterFactory {
    const char* Name() const override { return "larder.drop"; }
    std::unique_ptr<CompactionFilter> CreateCompactionFilter(const Context& /*job*/) override {
      return dropping_for != nullptr ? std::make_unique<Dropper>() : nullptr;
    }
  };

  // The memory tier is left out meanwhile, or a read could put a key back that was just named.
  static rocksdb::Status drop(const larder_host& host, rocksdb::DB& db, const std::string& table) {
    rocksdb::CompactionOptions options;
    options.compression = rocksdb::kNoCompression;
    host.current_until(&host, boot_time_ns(), 0);
    dropping_for = &host;
    rocksdb::Status status = db.CompactFiles(options, {table}, 0);
    dropping_for = nullptr;
    host.current_until(&host, 0, LARDER_FOR_EVER);
    return status;
  }

  const char* Name() const override { return "larder.drop"; }

  bool Filter(int level, const rocksdb::Slice& key, const rocksdb::Slice& /*value*/,
              std::string* /*new_value*/, bool* /*is_changed*/) const override {
    return FilterBlobByKey(level, key, nullptr, nullptr) == Decision::kRemove;
  }

  Decision FilterBlobByKey(int /*level*/, const rocksdb::Slice& stored_key,
                           std::string* /*new_value*/, std::string* /*skip_until*/) const override {
    const std::string_view key = item_key_of(stored_key.ToStringView());
    if (!is_body_key(stored_key.ToStringView()))
      dropping_for->invalidate(dropping_for, key.data(), key.size());
    return Decision::kRemove;
  }

 private:
  // CompactFiles runs on the caller's thread.
  static inline thread_local const larder_host* dropping_for = nullptr;
};

uint64_t items_in(const rocksdb::TablePropertiesCollection& all, const std::string& path) {
  const auto table = all.find(path);
  if (table == all.end()) return 0;  // merged since
  const auto items = table->second->user_collected_properties.find(kItemsProperty);
  return items != table->second->user_collected_properties.end() ? std::stoull(items->second) : 0;
}

}  // namespace

class Pages::Listener : public rocksdb::EventListener {
 public:
  explicit Listener(Pages& pages) : pages_(pages) {}

  void OnBackgroundError(rocksdb::BackgroundErrorReason /*reason*/,
                         rocksdb::Status* status) override {
    pages_.break_with(*status);
  }

  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason /*reason*/, rocksdb::Status /*status*/,
                            bool* recovers_by_itself) override {
    *recovers_by_itself = false;
  }

  // The next flush waits for this, and writes wait for that. So they cannot outrun eviction.
  void OnFlushCompleted(rocksdb::DB* /*db*/, const rocksdb::FlushJobInfo& /*job*/) override {
    pages_.make_room();
  }

 private:
  Pages& pages_;
};

Pages::Pages(disk::Context& context, const Plan& plan)
    : context_(context), plan_(plan), env_(make_unsynced_env()) {
  const std::string path = context.ledger.path() + "/" + kFolder;
  std::error_code error;
  std::filesystem::remove_all(path, error);
  errno = error.value();
  if (error) throw disk::Fault::of_errno("empty", path);

  rocksdb::Options options = make_options(context, plan);
  options.env = env_.get();
  options.listeners.push_back(std::make_shared<Listener>(*this));
  options.table_properties_collector_factories.push_back(std::make_shared<ItemCounter::Factory>());
  options.compaction_filter_factory = std::make_shared<Dropper::Factory>();
  rocks::check(rocks::open_database(options, path, rocks::Access::kReadWrite, db_));
  merger_ = std::thread([this] { serve_merges(); });
}

Pages::~Pages() {
  {
    const std::lock_guard lock(mutex_);
    is_closing_ = true;
  }
  flushed_.notify_one();
  rocksdb::CancelAllBackgroundWork(db_.get());
  merger_.join();
  db_.reset();
}

std::optional<disk::Fault> Pages::fault() const {
  const std::lock_guard lock(fault_mutex_);
  return fault_;
}

void Pages::break_with(const rocksdb::Status& status) {
  const std::lock_guard lock(fault_mutex_);
  if (!fault_) fault_ = rocks::fault_of(status);
}

uint64_t Pages::estimate_items() const {
  uint64_t unflushed = 0;
  db_->GetIntProperty(rocksdb::DB::Properties::kNumEntriesActiveMemTable, &unflushed);
  return table_items_ + unflushed;
}

// Newest first. A blob file lasts until no table refers to it or to an older one.
std::vector<Pages::Run> Pages::list_runs() {
  rocksdb::ColumnFamilyMetaData files;
  db_->GetColumnFamilyMetaData(&files);
  rocksdb::TablePropertiesCollection properties;
  db_->GetPropertiesOfAllTables(&properties).PermitUncheckedError();
  uint64_t index_bytes = 0;
  db_->GetIntProperty(rocksdb::DB::Properties::kEstimateTableReadersMem, &index_bytes);
  uint64_t entries = 0;
  for (const auto& table : files.levels[0].files) entries += table.num_entries;

  std::vector<Run> runs;
  uint64_t items = 0;
  auto& blobs = files.blob_files;
  std::ranges::sort(blobs, {}, &rocksdb::BlobMetaData::blob_file_number);
  for (const rocksdb::SstFileMetaData& table : files.levels[0].files) {
    const double share =
        static_cast<double>(table.num_entries) / static_cast<double>(std::max(entries, 1UL));
    Run run{.name = table.name,
            .last_key = table.largestkey,
            .items = items_in(properties, table.db_path + table.name),
            .table_bytes = table.size,
            .disk_bytes = table.size,
            .memory_bytes = static_cast<uint64_t>(share * static_cast<double>(index_bytes)),
            .is_merging = std::ranges::count(merging_, table.name) != 0};
    const uint64_t first_blob = table.oldest_blob_file_number;
    while (first_blob != 0 && !blobs.empty() && blobs.back().blob_file_number >= first_blob) {
      run.disk_bytes += blobs.back().blob_file_size;
      run.memory_bytes += kBlobFileMemoryBytes;
      blobs.pop_back();
    }
    items += run.items;
    runs.push_back(std::move(run));
  }
  table_items_ = items;
  table_count_ = runs.size();
  used_bytes_ = files.size + files.blob_file_size;
  return runs;
}

// There must be room for the next flush, the manifest, and the output of a merge.
bool Pages::is_overfull(std::span<const Run> runs) {
  uint64_t memory_bytes = 0;
  uint64_t mergeable_bytes = 0;
  for (const Run& run : runs) {
    memory_bytes += run.memory_bytes;
    if (pages_in(run) < kFullPage) mergeable_bytes += run.table_bytes;
  }
  const uint64_t spare_bytes =
      plan_.flush_bytes + plan_.disk_bytes / 128 + std::min(mergeable_bytes, plan_.disk_bytes / 8);
  if (used_bytes_ + spare_bytes > plan_.disk_bytes || memory_bytes > plan_.index_bytes) return true;

  if (measure_disk(context_.ledger.directory()).free_bytes >= spare_bytes) return false;
  if (!std::exchange(has_warned_of_disk_, true)) {
    context_.log.warn("the disk of " + context_.ledger.path() + " is nearly full, so items are " +
                      "evicted with only " + std::to_string(used_bytes_ >> 20) + " MiB in use");
  }
  return true;
}

bool Pages::drop(const Run& oldest) {
  if (oldest.is_merging) return false;
  const std::lock_guard lock(compaction_mutex_);
  const rocksdb::Status status = Dropper::drop(context_.host, *db_, oldest.name);
  if (!status.ok()) break_with(status);
  return status.ok();
}

void Pages::make_room() {
  const std::lock_guard lock(mutex_);
  if (is_closing_) return;
  const std::string first_live = rocks::first_key_of(context_.horizon().generation);
  for (std::vector<Run> runs = list_runs(); !runs.empty() && is_overfull(runs) && drop(runs.back());
       runs = list_runs()) {
    if (runs.back().last_key >= first_live) context_.evictions += runs.back().items;
  }
  flushed_.notify_one();
}

bool Pages::drop_flushed(uint64_t generation) {
  const std::string first_live = rocks::first_key_of(generation);
  const std::lock_guard lock(mutex_);
  std::vector<Run> runs = list_runs();
  while (!runs.empty() && runs.back().last_key < first_live && drop(runs.back())) runs.pop_back();
  runs = list_runs();
  return runs.empty() || runs.back().last_key >= first_live;
}

double Pages::pages_in(const Run& run) const {
  const auto share = [](uint64_t part, uint64_t whole) {
    return static_cast<double>(part) / static_cast<double>(whole);
  };
  return kPages * std::max(share(run.disk_bytes, plan_.disk_bytes),
                           share(run.memory_bytes, plan_.index_bytes));
}

// Of the runs since the last full page: the oldest that fill a page, or else the newest that are
// alike in size, so that a key is rewritten only a few times.
std::vector<std::string> Pages::choose_merge(std::span<const Run> runs) const {
  const auto is_full = [this](const Run& run) { return pages_in(run) >= kFullPage; };
  const std::span<const Run> open(runs.begin(), std::ranges::find_if(runs, is_full));
  std::vector<std::string> names;
  double pages = 0;
  for (const Run& run : std::views::reverse(open)) {
    names.push_back(run.name);
    pages += pages_in(run);
    if (pages >= 1) return names;
  }
  names.clear();
  pages = 0;
  for (const Run& run : open) {
    if (names.size() >= 2 && pages_in(run) > pages) break;
    if (names.size() == 1 && pages_in(run) > 2 * pages) break;
    names.push_back(run.name);
    pages += pages_in(run);
  }
  if (names.size() < kLeastMergedRuns) names.clear();
  return names;
}

void Pages::serve_merges() {
  rocksdb::CompactionOptions options;
  options.compression = rocksdb::kNoCompression;
  for (std::unique_lock lock(mutex_); !is_closing_;) {
    const std::vector<std::string> names = choose_merge(list_runs());
    if (names.empty() || fault()) {
      flushed_.wait(lock);
      continue;
    }
    merging_ = names;
    lock.unlock();
    std::unique_lock compacting(compaction_mutex_);
    const rocksdb::Status status = db_->CompactFiles(options, names, 0);
    compacting.unlock();
    lock.lock();
    merging_.clear();
    // RocksDB reports what is serious to the Listener.
    if (!status.ok() && !is_closing_) flushed_.wait(lock);
  }
}

}  // namespace larder::extstore
