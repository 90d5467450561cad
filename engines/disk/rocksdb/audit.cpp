#include "audit.hpp"

#include <rocksdb/db.h>
#include <rocksdb/wal_filter.h>
#include <rocksdb/write_batch.h>

#include <algorithm>
#include <memory>
#include <vector>

#include "folder.hpp"
#include "status.hpp"
#include "versions.hpp"

namespace larder::rocks {
namespace {

// Which writes the logs hold. The database's last sequence number would not do: the manifest
// records it for writes that are only in a log, and it says nothing of a gap.
class LoggedWrites : public rocksdb::WalFilter {
 public:
  const char* Name() const override { return "larder.audit"; }

  void ColumnFamilyLogNumberMap(const std::map<uint32_t, uint64_t>& /*logs*/,
                                const std::map<std::string, uint32_t>& /*names*/) override {
    has_begun_ = true;
  }

  WalProcessingOption LogRecordFound(unsigned long long /*log*/, const std::string& /*name*/,
                                     const rocksdb::WriteBatch& batch,
                                     rocksdb::WriteBatch* /*changed*/,
                                     bool* /*is_changed*/) override {
    // A batch starts with the sequence number of its first write, little-endian.
    uint64_t first = 0;
    for (size_t at = sizeof first; at-- > 0;) {
      first = first << 8 | static_cast<uint8_t>(batch.Data()[at]);
    }
    if (runs_.empty() || runs_.back().last != first - 1) runs_.push_back({first - 1, first - 1});
    runs_.back().last += batch.Count();
    return WalProcessingOption::kContinueProcessing;
  }

  bool has_begun() const { return has_begun_; }

  uint64_t start_or(uint64_t otherwise) const {
    return runs_.empty() ? otherwise : runs_.front().after;
  }

  uint64_t count_missing(uint64_t after, uint64_t last) const {
    if (last <= after) return 0;
    uint64_t missing = last - after;
    for (const Run& run : runs_) {
      missing -= std::clamp(run.last, after, last) - std::clamp(run.after, after, last);
    }
    return missing;
  }

 private:
  struct Run {
    uint64_t after;
    uint64_t last;
  };
  std::vector<Run> runs_;
  bool has_begun_ = false;
};

// The last write that needs no log.
uint64_t last_flushed(rocksdb::DB& db, const Receipt::Bounds& receipt, const LoggedWrites& logged) {
  const uint64_t first_log = first_log_of(db);
  // The receipt has not heard of the last flush, so the logs are trusted to start where they
  // should.
  if (first_log > receipt.first_log) return logged.start_or(db.GetLatestSequenceNumber());
  // Compactions erase sequence numbers, so the tables alone may tell too little.
  uint64_t last = first_log == receipt.first_log ? receipt.flushed : 0;
  std::vector<rocksdb::LiveFileMetaData> tables;
  db.GetLiveFilesMetaData(&tables);
  for (const rocksdb::LiveFileMetaData& table : tables) last = std::max(last, table.largest_seqno);
  return last;
}

void compare(Audit& audit, const disk::Ledger& ledger, rocksdb::DB& db,
             const Receipt::Bounds& receipt, const LoggedWrites& logged) {
  const uint64_t flushed = last_flushed(db, receipt, logged);
  audit.missing_writes = logged.count_missing(flushed, receipt.written);
  const std::string amount = std::to_string(audit.missing_writes) + " of " +
                             std::to_string(receipt.written) + " writes are missing";
  if (first_log_of(db) < receipt.first_log) {
    audit.needs_new_manifest = audit.missing_writes != 0;
    audit.harm = "RocksDB's manifest is damaged or cut short, " +
                 (audit.needs_new_manifest ? "and up to " + amount : "but no write seems lost");
  } else if (audit.missing_writes != 0 && !holds_file_ending(ledger, ".log")) {
    // A power cut can empty the log, but its name is always on disk.
    audit.harm = "the write-ahead log (db/*.log) is gone, and at least " + amount;
  } else if (logged.count_missing(flushed, receipt.synced) != 0) {
    audit.harm = "the write-ahead log (db/*.log) is damaged or incomplete, and at least " + amount;
  }
}

}  // namespace

Audit audit_database(disk::Context& context, rocksdb::Options options,
                     const std::optional<Receipt::Bounds>& receipt) {
  if (!holds_database(context.ledger)) {
    if (!context.ledger.is_used() || context.ledger.directory().holds(kDiscardedName)) return {};
    return {.harm = "the database (db/) is gone, with every item"};
  }
  LoggedWrites logged;
  options.wal_filter = &logged;
  options.create_if_missing = false;
  // Without a receipt, nothing shows that damage in the log lies past the last sync.
  if (!receipt) options.wal_recovery_mode = rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;
  std::unique_ptr<rocksdb::DB> db;
  const rocksdb::Status status =
      open_database(options, database_path(context.ledger), Access::kReadOnly, db);
  if (status.IsCorruption() || status.IsPathNotFound() || status.IsNotFound()) {
    // A log is only read once the manifest and the tables have passed.
    return {.harm = std::string("the data is damaged (") + fault_of(status).what() + ")",
            .needs_new_manifest = !logged.has_begun()};
  }
  check(status);
  Audit audit;
  if (receipt) compare(audit, context.ledger, *db, *receipt, logged);
  return audit;
}

}  // namespace larder::rocks
