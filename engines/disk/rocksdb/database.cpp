// Opening, using and closing the database. recovery.cpp has what is done after trouble.
#include "database.hpp"

#include <rocksdb/listener.h>

#include <algorithm>

#include "folder.hpp"
#include "larder/engine/base.hpp"
#include "options.hpp"
#include "status.hpp"
#include "versions.hpp"

namespace larder::rocks {
namespace {

// Opening turns the logs into tables, and a purge rewrites one table at a time.
uint64_t reserve_bytes(const rocksdb::Options& options) {
  constexpr uint64_t kManifestBytes = 1 << 20;
  const uint64_t log_bytes = options.write_buffer_size * options.max_write_buffer_number;
  return std::max(log_bytes, options.target_file_size_base) + kManifestBytes;
}

}  // namespace

class Database::Listener : public rocksdb::EventListener {
 public:
  explicit Listener(Database& database) : database_(database) {}

  void OnBackgroundError(rocksdb::BackgroundErrorReason /*reason*/,
                         rocksdb::Status* status) override {
    database_.set_fault(fault_of(*status));
  }

  bool ShouldBeNotifiedOnFileIO() override { return true; }

  // A RocksDB with assertions, as Debian's, aborts if it is asked to sync a log whose write has
  // failed. This runs before it notes the failure, so each sync is either over or knows of it.
  void OnIOError(const rocksdb::IOErrorInfo& error) override {
    using enum rocksdb::FileOperationType;
    const bool is_write = error.operation == kAppend || error.operation == kFlush;
    if (!is_write || !error.file_path.ends_with(".log")) return;
    const std::lock_guard lock(database_.log_sync_mutex_);
    database_.set_fault(fault_of(error.io_status));
  }

  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason /*reason*/, rocksdb::Status /*status*/,
                            bool* recovers_by_itself) override {
    *recovers_by_itself = false;
  }

  void OnFlushCompleted(rocksdb::DB* db, const rocksdb::FlushJobInfo& job) override {
    database_.receipt_.note_flushed(*db, job.largest_seqno);
    database_.measure_levels(*db);
  }

  void OnCompactionCompleted(rocksdb::DB* db, const rocksdb::CompactionJobInfo& /*job*/) override {
    database_.measure_levels(*db);
  }

 private:
  Database& database_;
};

Database::Database(disk::Context& context, bool salvages, std::function<void()> on_reopen)
    : context_(context),
      on_reopen_(std::move(on_reopen)),
      options_(make_options(context, holes_)),
      receipt_(context),
      reserve_(context.ledger.directory(), reserve_bytes(options_)) {
  refuse_strange_files(context.ledger);
  options_.listeners.push_back(std::make_shared<Listener>(*this));
  try {
    start(salvages);
  } catch (const std::runtime_error& error) {
    close();
    context.ledger.refuse(error.what());
  }
}

void Database::start(bool salvages) {
  const Audit audit = audit_database(context_, options_, receipt_.read());
  if (!audit.harm.empty() && !salvages) {
    throw Fault(Fault::kDamage, audit.harm +
                                    ". Restore a backup, or start once with salvage=true "
                                    "to go on with what is left");
  }
  count_unsynced_losses(audit);
  holes_ = audit.holes;
  remove_tree(context_.ledger.path() + "/" + kPinnedFolder);
  if (salvages) salvage(audit);
  open(Compactions::kOn);
  if (!db_) throw_if_broken();
}

void Database::count_unsynced_losses(const Audit& audit) {
  if (!audit.harm.empty() || audit.missing_writes == 0) return;
  context_.count_lost(audit.missing_writes,
                      "at least " + std::to_string(audit.missing_writes) +
                          " writes that were not yet synced are lost, as after a power cut");
}

// After a clean stop, every write is one whose absence is noticed.
Database::~Database() {
  try {
    if (!is_broken()) replace_removed_log();
    if (receipt_.has_unsynced_writes()) sync();
  } catch (const Fault& fault) {
    context_.log.report(fault);
    fail_on_exit(context_.host);
  }
  close();
}

void Database::open(Compactions compactions) {
  const disk::Ledger& ledger = context_.ledger;
  const std::string path = database_path(ledger);
  set_fault(std::nullopt);
  try {
    empty_discarded(ledger);
    if (compactions == Compactions::kOn && !is_short_ && !reserve_.take()) {
      is_short_ = true;
      context_.log.report({Fault::kDiskFull, "no room for a reserve in " + ledger.path()});
    }
    options_.create_if_missing = !holds_database(ledger);
    options_.disable_auto_compactions = compactions == Compactions::kOff || is_short_;
    options_.table_factory = make_table_factory(context_);
    options_.sst_file_manager.reset(rocksdb::NewSstFileManager(options_.env));
    check(open_database(options_, path, Access::kReadWrite, db_));
    if (options_.create_if_missing) ledger.directory().sync(ledger.path());
    receipt_.open(*db_);
    forget_discarded(ledger);
  } catch (const Fault& fault) {
    set_fault(fault);
    options_.create_if_missing = false;
    if (!db_) open_database(options_, path, Access::kReadOnly, db_).PermitUncheckedError();
  }
  if (db_) measure_levels(*db_);
}

void Database::close() {
  db_.reset();
  receipt_.save_written();
  receipt_.close();
  sync_has_failed_ = false;
}

void Database::measure_levels(rocksdb::DB& db) {
  const std::lock_guard lock(measuring_mutex_);
  rocksdb::ColumnFamilyMetaData tables;
  db.GetColumnFamilyMetaData(&tables);
  upper_level_bytes_ = tables.size - tables.levels.back().size;
}

std::optional<Fault> Database::fault() const {
  const std::lock_guard lock(fault_mutex_);
  return fault_;
}

bool Database::is_broken_by(Fault::Kind kind) const {
  const std::optional<Fault> cause = fault();
  return cause && cause->kind() == kind;
}

void Database::set_fault(std::optional<Fault> fault) {
  const std::lock_guard lock(fault_mutex_);
  if (fault && fault_) return;  // the first is the cause
  if (fault) context_.log.report(*fault);
  fault_ = std::move(fault);
}

void Database::throw_if_broken() const {
  if (const std::optional<Fault> cause = fault()) throw Fault(*cause);
}

Database::Handle Database::for_reading() {
  Handle handle;
  {
    const std::lock_guard turn(turnstile_);
    handle.lock_ = std::shared_lock(db_mutex_);
  }
  handle.database_ = this;
  if (!db_) throw fault().value_or(Fault(Fault::kIo, "the database is closed"));
  return handle;
}

Database::Handle Database::for_upkeep() {
  Handle handle = for_reading();
  throw_if_broken();
  return handle;
}

Database::Handle Database::for_writing() {
  Handle handle = for_upkeep();
  if (is_short_) throw Fault(Fault::kDiskFull, "the room that is left is kept for purges");
  return handle;
}

void Database::check_written(const rocksdb::Status& status) {
  if (status.ok()) return;
  set_fault(fault_of(status));
  throw fault_of(status);
}

void Database::note_commit(const Handle& db) {
  if (context_.settings.sync == disk::SyncMode::kAlways) return;
  receipt_.note_written(db->GetLatestSequenceNumber());
}

void Database::sync() {
  const Handle db = for_reading();
  // After a failure the kernel may have dropped the data, and would report success the next time.
  if (sync_has_failed_) throw_if_broken();
  const uint64_t sequence = db->GetLatestSequenceNumber();
  const std::lock_guard lock(log_sync_mutex_);
  if (!is_broken()) {
    const rocksdb::Status status = db->SyncWAL();
    sync_has_failed_ = !status.ok();
    check_written(status);
  } else if (syncfs(context_.ledger.directory().descriptor()) != 0) {
    // RocksDB will not sync its log now, but the writes from before it broke are in there.
    sync_has_failed_ = true;
    throw Fault::of_errno("sync", context_.ledger.path());
  }
  receipt_.note_synced(sequence);
}

// The logs hold what the memtables hold, more tightly.
uint64_t Database::logged_bytes() const {
  uint64_t bytes = 0;
  if (db_) db_->GetIntProperty(rocksdb::DB::Properties::kCurSizeAllMemTables, &bytes);
  return bytes;
}

uint64_t Database::used_bytes() {
  try {
    const Handle db = for_reading();
    return options_.sst_file_manager->GetTotalSize() + logged_bytes();
  } catch (const Fault&) {
    return 0;
  }
}

}  // namespace larder::rocks
