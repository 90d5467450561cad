#include "database.hpp"

#include <rocksdb/listener.h>
#include <rocksdb/sst_file_manager.h>

#include "folder.hpp"
#include "options.hpp"
#include "status.hpp"
#include "versions.hpp"

namespace larder::rocks {

using State = Health::State;

// Hears from RocksDB's threads. Its locks put what they do in order with other threads.
class Database::Listener : public rocksdb::EventListener {
 public:
  explicit Listener(Database& database) : database_(database) {}

  void OnBackgroundError(rocksdb::BackgroundErrorReason /*reason*/,
                         rocksdb::Status* status) override {
    const Fault fault = fault_of(*status);
    if (fault.kind() != Fault::kDamage) return database_.health_.fail(fault);
    database_.health_.fail(with_cure(fault.what() + std::string("; writes are refused")));
  }

  bool ShouldBeNotifiedOnFileIO() override { return true; }

  // A RocksDB with assertions, as Debian's, aborts if it is asked to sync a log whose write has
  // failed. This runs before it notes the failure, so each sync is either over or knows of it.
  void OnIOError(const rocksdb::IOErrorInfo& error) override {
    using enum rocksdb::FileOperationType;
    const bool is_write = error.operation == kAppend || error.operation == kFlush;
    if (!is_write || !error.file_path.ends_with(".log")) return;
    const std::lock_guard lock(log_mutex_);
    database_.health_.fail(fault_of(error.io_status));
  }

  std::unique_lock<std::mutex> hold_log_failures() { return std::unique_lock(log_mutex_); }

  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason /*reason*/, rocksdb::Status /*status*/,
                            bool* recovers_by_itself) override {
    *recovers_by_itself = false;
  }

  void OnFlushCompleted(rocksdb::DB* db, const rocksdb::FlushJobInfo& job) override {
    database_.receipt_.note_flushed(*db, job.largest_seqno);
    measure_levels(*db);
  }

  void OnCompactionCompleted(rocksdb::DB* db, const rocksdb::CompactionJobInfo& /*job*/) override {
    measure_levels(*db);
  }

  void measure_levels(rocksdb::DB& db) {
    const std::lock_guard lock(measuring_mutex_);
    rocksdb::ColumnFamilyMetaData tables;
    db.GetColumnFamilyMetaData(&tables);
    database_.upper_level_bytes_ = tables.size - tables.levels.back().size;
  }

 private:
  Database& database_;
  std::mutex log_mutex_;
  std::mutex measuring_mutex_;
};

Database::Database(disk::Context& context)
    : context_(context),
      options_(make_options(context)),
      health_(context.log),
      receipt_(context),
      listener_(std::make_shared<Listener>(*this)) {
  options_.listeners.push_back(listener_);
}

Database::~Database() {
  close();
}

std::unique_lock<std::shared_mutex> Database::take_over() {
  const std::lock_guard turn(turnstile_);
  return std::unique_lock(db_mutex_);
}

void Database::open(Purpose purpose) {
  const disk::Ledger& ledger = context_.ledger;
  const std::string path = database_path(ledger);
  health_.start_over(purpose == Purpose::kPurging ? State::kShortOfRoom : State::kServing);
  try {
    options_.create_if_missing = !holds_database(ledger);
    options_.disable_auto_compactions = purpose != Purpose::kServing;
    options_.table_factory = make_table_factory(context_);
    options_.sst_file_manager.reset(rocksdb::NewSstFileManager(options_.env));
    check(open_database(options_, path, Access::kReadWrite, db_));
    if (options_.create_if_missing) ledger.directory().sync(ledger.path());
    receipt_.open(*db_);
    forget_discarded(ledger);
  } catch (const Fault& fault) {
    health_.fail(fault);
    options_.create_if_missing = false;
    if (!db_) open_database(options_, path, Access::kReadOnly, db_).PermitUncheckedError();
  }
  if (db_) measure_levels(*db_);
}

void Database::close() {
  db_.reset();
  receipt_.save_written();
  receipt_.close();
}

void Database::measure_levels(rocksdb::DB& db) {
  listener_->measure_levels(db);
}

Database::Handle Database::for_reading() {
  Handle handle;
  {
    const std::lock_guard turn(turnstile_);
    handle.lock_ = std::shared_lock(db_mutex_);
  }
  handle.db_ = db_.get();
  if (db_) return handle;
  health_.throw_if_broken();
  throw Fault(Fault::kIo, "the database is closed");
}

Database::Handle Database::for_upkeep() {
  Handle handle = for_reading();
  health_.throw_if_broken();
  return handle;
}

Database::Handle Database::for_writing() {
  Handle handle = for_reading();
  if (health_.takes_writes()) return handle;
  health_.throw_if_broken();
  throw Fault(Fault::kDiskFull, "the room that is left is kept for purges");
}

void Database::check_written(const rocksdb::Status& status) {
  if (status.ok()) return;
  health_.fail(fault_of(status));
  throw fault_of(status);
}

void Database::note_commit(const Handle& db) {
  if (context_.settings.sync == disk::SyncMode::kAlways) return;
  receipt_.note_written(db->GetLatestSequenceNumber());
}

void Database::sync() {
  const Handle db = for_reading();
  if (health_.state() == State::kSyncFailed) health_.throw_if_broken();
  const uint64_t sequence = db->GetLatestSequenceNumber();
  const std::unique_lock lock = listener_->hold_log_failures();
  try {
    if (!health_.is_broken()) {
      check(db->SyncWAL());
    } else if (syncfs(context_.ledger.directory().descriptor()) != 0) {
      // RocksDB will not sync its log now, but the writes from before it broke are in there.
      throw Fault::of_errno("sync", context_.ledger.path());
    }
  } catch (const Fault& fault) {
    health_.fail(fault, State::kSyncFailed);
    throw;
  }
  receipt_.note_synced(sequence);
}

uint64_t Database::used_bytes() {
  try {
    const Handle db = for_reading();
    return options_.sst_file_manager->GetTotalSize() + logged_bytes(*db.get());
  } catch (const Fault&) {
    return 0;
  }
}

uint64_t logged_bytes(rocksdb::DB& db) {
  uint64_t bytes = 0;
  db.GetIntProperty(rocksdb::DB::Properties::kCurSizeAllMemTables, &bytes);
  return bytes;
}

}  // namespace larder::rocks
