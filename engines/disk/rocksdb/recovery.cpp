// How the Database comes back from a failed write, a full disk, and damaged or missing files.
#include <fcntl.h>
#include <rocksdb/transaction_log.h>

#include <algorithm>

#include "database.hpp"
#include "folder.hpp"
#include "layout.hpp"
#include "mending.hpp"
#include "status.hpp"

namespace larder::rocks {

template <typename Action>
void Database::exclusively(Action action) {
  const std::lock_guard turn(turnstile_);
  const std::lock_guard lock(db_mutex_);
  on_reopen_();
  action();
}

void Database::recover() {
  using namespace std::chrono_literals;
  const std::lock_guard lock(recovery_mutex_);
  if (takes_writes()) return watch_over();
  const uint64_t generation = context_.horizon().generation;
  if (generation != discarded_generation_ && is_all_flushed(generation)) {
    discarded_generation_ = generation;
    return exclusively([&] {
      if (is_all_flushed(generation)) discard();  // a write may have been under way
    });
  }
  if (mend()) return;

  const bool has_just_filled = is_broken_by(Fault::kDiskFull) && !is_short_.exchange(true);
  if (is_short_) reserve_.release();
  const Clock::duration since_reopening = Clock::now() - reopened_at_;
  if ((since_reopening < pause_ && !has_just_filled) || !disk_takes_writes()) return;
  // The first reopening is for the purge, which would otherwise lose the room to a compaction.
  const bool stays_short = is_short_ && (has_just_filled || !reserve_.take(reserve_.bytes()));
  if (stays_short && !is_broken()) return;

  exclusively([&] {
    is_short_ = stays_short;
    reopen(Compactions::kOn);
  });
  is_past_mending_ = false;
  // Reopening holds up reads, so it gets rarer while it does not help.
  if (!has_just_filled || is_broken()) {
    pause_ = since_reopening > 1min ? 0s : std::clamp<Clock::duration>(2 * pause_, 250ms, 30s);
    reopened_at_ = Clock::now();
  }
  if (takes_writes()) context_.log.warn("writes work again");
}

void Database::watch_over() {
  receipt_.save_written();
  replace_removed_log();
  // A purge may have borrowed it.
  if (!reserve_.take())
    set_fault(Fault(Fault::kDiskFull, "no room for a reserve in " + context_.ledger.path()));
}

// What a clean-up job takes with *.log is still in memory.
void Database::replace_removed_log() {
  const Handle db = for_reading();
  std::unique_ptr<rocksdb::LogFile> log;
  uint64_t entries = 0;
  db->GetIntProperty(rocksdb::DB::Properties::kNumEntriesActiveMemTable, &entries);
  // Twice, since RocksDB may have just been done with the first.
  if (entries == 0 || db->GetCurrentWalFile(&log).ok() || db->GetCurrentWalFile(&log).ok()) return;
  context_.log.warn(
      "something has removed the write-ahead log (db/*.log); saving its writes again");
  rocksdb::FlushOptions options;
  options.allow_write_stall = true;
  check_written(db->Flush(options));
}

void Database::reopen(Compactions compactions) {
  close();
  try {
    const Audit audit = audit_database(context_, options_, receipt_.read());
    if (!audit.harm.empty()) throw Fault(Fault::kDamage, audit.harm + "; see salvage=true");
    count_unsynced_losses(audit);
  } catch (const Fault& fault) {
    set_fault(std::nullopt);
    return set_fault(fault);
  }
  open(compactions);
}

bool Database::disk_takes_writes() const {
  constexpr uint64_t kSpareBytes = 256 << 10;
  const disk::File& directory = context_.ledger.directory();
  // Opening writes the log's contents out as a table.
  bool is_willing = measure_disk(directory).free_bytes >= logged_bytes() + kSpareBytes;
  try {
    const disk::File probe = directory.open(kProbeName, O_WRONLY | O_CREAT | O_TRUNC);
    probe.write("probe", kProbeName);
    probe.sync(kProbeName);
  } catch (const Fault&) {
    is_willing = false;
  }
  unlinkat(directory.descriptor(), kProbeName, 0);
  return is_willing;
}

bool Database::is_all_flushed(uint64_t generation) const {
  if (!db_) return false;
  const std::unique_ptr<rocksdb::Iterator> cursor(db_->NewIterator({}));
  cursor->Seek(first_key_of(generation));
  return !cursor->Valid() && cursor->status().ok();
}

bool Database::discard_if(const std::function<bool()>& is_all_dead) {
  const std::lock_guard lock(recovery_mutex_);
  if (takes_writes()) return false;
  exclusively([] {});  // waits for a write that is under way
  if (!is_all_dead()) return false;
  exclusively([&] { discard(); });
  return true;
}

// Starting afresh frees a disk that has no room for anything else.
void Database::discard() {
  close();
  try {
    context_.ledger.settle();
    discard_database(context_.ledger);
    holes_ = {};
    is_short_ = false;
    context_.calendar.mark_unsaved();
  } catch (const Fault& fault) {
    context_.log.report(fault);
  }
  reopen(Compactions::kOn);
}

void Database::mending(const std::function<void()>& action) {
  while (true) {
    const uint64_t mendings_before = mendings_;
    try {
      return action();
    } catch (const Fault& fault) {
      if (fault.kind() != Fault::kDamage) throw;
      const std::lock_guard lock(recovery_mutex_);
      if (mendings_ == mendings_before && !mend()) throw;
    }
  }
}

// Mends the table that broke the database, if that is what happened.
bool Database::mend() {
  const std::optional<Fault> cause = fault();
  if (!db_ || !cause || cause->kind() != Fault::kDamage || is_past_mending_) return false;
  bool has_mended = false;
  exclusively([&] {
    reopen(Compactions::kOff);
    try {
      throw_if_broken();
      for (const Table& table : tables_of(*db_)) {
        if (std::string_view(cause->what()).find(table.name) == std::string_view::npos) continue;
        has_mended |= mend_table(context_, *db_, table, holes_) == Mended::kYes;
      }
    } catch (const Fault& fault) {
      context_.log.report(fault);
    }
    if (has_mended) return reopen(Compactions::kOn);
    context_.log.warn("a damaged table cannot be mended while serving; see salvage=true");
    set_fault(cause);
  });
  is_past_mending_ = !has_mended;
  if (has_mended) ++mendings_;
  return has_mended;
}

void Database::salvage(const Audit& audit) {
  if (!audit.harm.empty()) {
    context_.count_lost(std::max<uint64_t>(audit.missing_writes, 1),
                        "salvage: " + audit.harm +
                            "; a key whose last write or delete is lost has its older value");
  }
  if (audit.needs_new_manifest) rebuild_manifest(context_, options_);
  if (!mend_all_tables()) {
    close();
    context_.count_lost(1, "salvage: a table cannot be read; its keys have their older values");
    rebuild_manifest(context_, options_);
    open(Compactions::kOff);
    throw_if_broken();
  }
  holes_ = Holes::load(context_, *db_);
  const disk::Horizon horizon = context_.horizon();
  if (const uint64_t count = holes_.count(horizon); count != 0) {
    context_.log.warn("salvage: the keys of " + std::to_string(count) +
                      " dropped blocks now read as absent");
    Holes().save(horizon, *db_);
  }
  holes_ = {};
  close();
}

// Opens the database. False if only a new manifest helps.
bool Database::mend_all_tables() {
  open(Compactions::kOff);
  throw_if_broken();
  return std::ranges::all_of(tables_of(*db_), [&](const Table& table) {
    return mend_table(context_, *db_, table, holes_) != Mended::kImpossible;
  });
}

}  // namespace larder::rocks
