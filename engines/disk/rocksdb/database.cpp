#include "database.hpp"

#include <fcntl.h>
#include <rocksdb/listener.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>

#include "layout.hpp"
#include "options.hpp"

namespace larder::rocks {
namespace {

using disk::Fault;
using namespace std::chrono_literals;

constexpr const char* kDatabaseName = "db";
constexpr const char* kDiscardedName = "db.discarded";
constexpr const char* kProbeName = ".probe";

// Without this, RocksDB would make a new database over one that has lost its CURRENT file.
bool holds_data(const disk::File& directory) {
  const disk::File database = directory.try_open(kDatabaseName, O_RDONLY | O_DIRECTORY);
  if (!database.is_open()) return errno != ENOENT;
  disk::Listing listing(database);
  while (const std::optional<std::string> name = listing.next()) {
    if (name->ends_with(".sst") || name->ends_with(".log")) return true;
  }
  return false;
}

}  // namespace

Fault fault_of(const rocksdb::Status& status) {
  const std::string text = "RocksDB: " + status.ToString();
  // A Status keeps only the words of most errors.
  const auto mentions = [&](int code) { return text.find(std::strerror(code)) != text.npos; };
  if (status.IsCorruption()) return {Fault::kDamage, text};
  if (status.IsNoSpace() || mentions(EDQUOT) || mentions(EFBIG)) return {Fault::kDiskFull, text};
  if (mentions(EROFS) || mentions(EACCES) || mentions(EPERM)) return {Fault::kReadOnly, text};
  return {Fault::kIo, text};
}

class Database::Listener : public rocksdb::EventListener {
 public:
  explicit Listener(Database& database) : database_(database) {}

  void OnBackgroundError(rocksdb::BackgroundErrorReason /*reason*/,
                         rocksdb::Status* status) override {
    database_.set_fault(fault_of(*status));
  }

  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason /*reason*/, rocksdb::Status /*status*/,
                            bool* recovers_by_itself) override {
    *recovers_by_itself = false;
  }

  void OnFlushCompleted(rocksdb::DB* db, const rocksdb::FlushJobInfo& /*job*/) override {
    database_.measure_levels(*db);
  }

  void OnCompactionCompleted(rocksdb::DB* db, const rocksdb::CompactionJobInfo& /*job*/) override {
    database_.measure_levels(*db);
  }

 private:
  Database& database_;
};

Database::Database(disk::Context& context, bool salvages)
    : context_(context),
      path_(context.ledger.path() + "/" + kDatabaseName),
      options_(make_options(context, salvages)) {
  check_files();
  options_.listeners.push_back(std::make_shared<Listener>(*this));
  open();
  if (db_) return;
  const bool is_log_damage = fault_->kind() == Fault::kDamage && !salvages;
  context.ledger.refuse(fault_->what() +
                        std::string(is_log_damage ? "; the data is damaged. If the damage is in "
                                                    "the write-ahead log, salvage=true starts "
                                                    "with the writes that came before it"
                                                  : ""));
}

void Database::check_files() const {
  disk::Listing listing(context_.ledger.directory());
  while (const std::optional<std::string> name = listing.next()) {
    if (disk::Ledger::is_reserved(*name) || *name == kDatabaseName || *name == kDiscardedName ||
        *name == kProbeName) {
      continue;
    }
    context_.ledger.refuse("it holds other files, such as '" + disk::escaped(*name) + "'");
  }
}

void Database::open() {
  const disk::File& directory = context_.ledger.directory();
  if (faccessat(directory.descriptor(), kDiscardedName, F_OK, 0) == 0) {
    // This removes only the files that RocksDB names as its own.
    rocksdb::DestroyDB(context_.ledger.path() + "/" + kDiscardedName, options_);
  }
  options_.create_if_missing = !holds_data(directory);
  options_.sst_file_manager.reset(rocksdb::NewSstFileManager(options_.env));
  set_fault(std::nullopt);
  rocksdb::DB* db = nullptr;
  const rocksdb::Status status = rocksdb::DB::Open(options_, path_, &db);
  if (!status.ok()) {
    set_fault(fault_of(status));
    options_.create_if_missing = false;
    if (status.IsIOError()) rocksdb::DB::OpenForReadOnly(options_, path_, &db);
  } else if (options_.create_if_missing && fsync(directory.descriptor()) != 0) {
    set_fault(Fault::of_errno("sync", context_.ledger.path()));
  }
  db_.reset(db);
  if (db_) measure_levels(*db_);
}

void Database::measure_levels(rocksdb::DB& db) {
  if (context_.settings.max_bytes == 0) return;
  const std::lock_guard lock(measuring_mutex_);
  rocksdb::ColumnFamilyMetaData tables;
  db.GetColumnFamilyMetaData(&tables);
  upper_level_bytes_ = tables.size - tables.levels.back().size;
}

void Database::set_fault(std::optional<Fault> fault) {
  const std::lock_guard lock(fault_mutex_);
  if (fault && fault_) return;  // the first is the cause
  if (fault) context_.log.report(*fault);
  fault_ = std::move(fault);
}

bool Database::is_broken() const {
  const std::lock_guard lock(fault_mutex_);
  return fault_.has_value();
}

Database::Handle Database::for_reading() {
  Handle handle;
  {
    const std::lock_guard turn(turnstile_);
    handle.lock_ = std::shared_lock(db_mutex_);
  }
  handle.db_ = db_.get();
  if (handle.db_ != nullptr) return handle;
  const std::lock_guard lock(fault_mutex_);
  throw fault_.value_or(Fault(Fault::kIo, "the database is closed"));
}

Database::Handle Database::for_writing() {
  Handle handle = for_reading();
  throw_if_broken();
  return handle;
}

void Database::throw_if_broken() const {
  const std::lock_guard lock(fault_mutex_);
  if (fault_) throw Fault(*fault_);
}

void Database::check_written(const rocksdb::Status& status) {
  if (status.ok()) return;
  set_fault(fault_of(status));
  throw fault_of(status);
}

void Database::sync() {
  const Handle db = for_reading();
  // After a failure the kernel may have dropped the data, and would report success the next time.
  if (sync_has_failed_) throw_if_broken();
  if (!is_broken()) {
    const rocksdb::Status status = db->SyncWAL();
    sync_has_failed_ = !status.ok();
    return check_written(status);
  }
  // RocksDB will not sync its log now, but the writes from before it broke are in there.
  if (syncfs(context_.ledger.directory().descriptor()) != 0) {
    sync_has_failed_ = true;
    throw Fault::of_errno("sync", context_.ledger.path());
  }
}

uint64_t Database::used_bytes() {
  try {
    const Handle db = for_reading();
    // The logs hold what the memtables hold, more tightly.
    uint64_t log_bytes = 0;
    db->GetIntProperty(rocksdb::DB::Properties::kCurSizeAllMemTables, &log_bytes);
    return options_.sst_file_manager->GetTotalSize() + log_bytes;
  } catch (const Fault&) {
    return 0;
  }
}

void Database::recover(const std::function<void()>& on_reopen) {
  if (db_ && !is_broken()) return;
  const uint64_t generation = context_.horizon().generation;
  const Clock::duration since_reopening = Clock::now() - reopened_at_;
  if (!can_discard(generation) && (since_reopening < pause_ || !disk_takes_writes())) return;

  const std::scoped_lock turn(turnstile_);
  const std::unique_lock lock(db_mutex_);
  const bool discards = can_discard(generation);  // a write may have been under way
  db_.reset();
  sync_has_failed_ = false;
  if (discards) {
    discard();
    discarded_generation_ = generation;
  }
  on_reopen();
  open();
  // Reopening holds up reads, so it gets rarer while it does not help.
  pause_ = since_reopening > 1min ? 0s : std::clamp<Clock::duration>(2 * pause_, 250ms, 30s);
  reopened_at_ = Clock::now();
  if (!is_broken()) context_.host.log(&context_.host, LARDER_LOG_WARNING, "writes work again");
}

// Starting afresh is how flush_all frees a full disk, and gets rid of damaged tables.
bool Database::can_discard(uint64_t generation) const {
  if (!db_ || generation == discarded_generation_) return false;
  const std::unique_ptr<rocksdb::Iterator> cursor(db_->NewIterator({}));
  cursor->Seek(first_key_of(generation));
  return !cursor->Valid() && cursor->status().ok();
}

// Opening writes the log's contents out as a table.
bool Database::disk_takes_writes() const {
  constexpr uint64_t kSpareBytes = 256 << 10;
  const disk::File& directory = context_.ledger.directory();
  uint64_t bytes = 0;
  if (db_) db_->GetIntProperty(rocksdb::DB::Properties::kCurSizeAllMemTables, &bytes);
  bool is_willing = true;
  try {
    const disk::File probe = directory.open(kProbeName, O_WRONLY | O_CREAT | O_TRUNC);
    probe.write("probe", kProbeName);
    probe.sync(kProbeName);
    struct statvfs filesystem{};
    is_willing = fstatvfs(probe.descriptor(), &filesystem) != 0 || filesystem.f_blocks == 0 ||
                 filesystem.f_bavail * filesystem.f_frsize >= bytes + kSpareBytes;
  } catch (const Fault&) {
    is_willing = false;
  }
  unlinkat(directory.descriptor(), kProbeName, 0);
  return is_willing;
}

// Renaming first means that a crash cannot leave half a database under the real name.
void Database::discard() {
  const int directory = context_.ledger.directory().descriptor();
  if (renameat(directory, kDatabaseName, directory, kDiscardedName) != 0) {
    context_.log.report(Fault::of_errno("rename", path_));
  }
}

}  // namespace larder::rocks
