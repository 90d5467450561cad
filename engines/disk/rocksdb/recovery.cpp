#include "recovery.hpp"

#include <fcntl.h>
#include <rocksdb/transaction_log.h>

#include <algorithm>

#include "folder.hpp"
#include "layout.hpp"
#include "salvage.hpp"
#include "status.hpp"

namespace larder::rocks {
namespace {

using namespace std::chrono_literals;

// Opening turns the logs into tables, and a purge rewrites one table at a time.
uint64_t reserve_bytes(const rocksdb::Options& options) {
  constexpr uint64_t kManifestBytes = 1 << 20;
  const uint64_t log_bytes = options.write_buffer_size * options.max_write_buffer_number;
  return std::max(log_bytes, options.target_file_size_base) + kManifestBytes;
}

}  // namespace

Recovery::Recovery(disk::Context& context, Database& database, bool salvages)
    : context_(context),
      database_(database),
      health_(database.health()),
      reserve_(context.ledger.directory(), reserve_bytes(database.options())),
      backoff_(100ms, 30s) {
  refuse_strange_files(context.ledger);
  try {
    start(salvages);
  } catch (const std::runtime_error& error) {
    context.ledger.refuse(error.what());
  }
}

Recovery::~Recovery() {
  try {
    if (!health_.is_broken()) replace_removed_log();
    if (database_.receipt().has_unsynced_writes()) database_.sync();
  } catch (const Fault& fault) {
    context_.log.report(fault);
    fail_on_exit(context_.host);
  }
}

void Recovery::start(bool salvages) {
  const Audit found = audit();
  if (!found.harm.empty() && !salvages) throw with_cure(found.harm);
  remove_tree(context_.ledger.path() + "/" + kPinnedFolder);
  if (salvages) salvage(context_, database_, found);
  open();
  if (!database_.is_open()) health_.throw_if_broken();
  if (health_.takes_writes()) forget_dropped_blocks();
}

// Release 0.2.0 took damaged blocks out of tables, and listed them. It deleted the older values of
// their keys, so without the list those keys are plain misses.
void Recovery::forget_dropped_blocks() {
  const Database::Handle db = database_.for_reading();
  const std::string key = first_key_of(context_.horizon().generation);
  std::string list;
  if (!db->Get({}, key, &list).ok() || !db->Delete({}, key).ok()) return;
  context_.log.warn("the keys of " + std::to_string(std::ranges::count(list, '\n')) +
                    " damaged blocks, which an earlier release dropped, now read as absent");
}

Audit Recovery::audit() {
  Audit found = audit_database(context_, database_.options(), database_.receipt().read());
  if (found.harm.empty() && found.missing_writes != 0) {
    context_.count_lost(found.missing_writes,
                        "at least " + std::to_string(found.missing_writes) +
                            " writes that were not yet synced are lost, as after a power cut");
  }
  return found;
}

void Recovery::open() {
  empty_discarded(context_.ledger);
  if (!is_reserve_spent_ && !reserve_.take()) {
    is_reserve_spent_ = true;
    context_.log.report({Fault::kDiskFull, "no room for a reserve in " + context_.ledger.path()});
  }
  database_.open(is_reserve_spent_ ? Database::Purpose::kPurging : Database::Purpose::kServing);
}

void Recovery::reopen(bool discards) {
  const std::unique_lock alone = database_.take_over();
  context_.empty_tier();  // a write that failed may turn up when the log is read again
  database_.close();
  try {
    if (discards) {
      context_.ledger.settle();
      discard_database(context_.ledger);
      is_reserve_spent_ = false;
      context_.calendar.mark_unsaved();
    }
  } catch (const Fault& fault) {
    context_.log.report(fault);
  }
  try {
    if (const Audit found = audit(); !found.harm.empty()) throw with_cure(found.harm);
    open();
  } catch (const Fault& fault) {
    health_.start_over(Health::State::kBroken);
    health_.fail(fault);
  }
}

void Recovery::do_round() {
  if (health_.takes_writes()) return watch_over();
  const uint64_t generation = context_.horizon().generation;
  if (generation != discarded_generation_ && is_all_flushed(generation)) {
    discarded_generation_ = generation;
    discard_if([&] { return is_all_flushed(generation); });
  } else if (!health_.is_broken_by(Fault::kDamage) || !database_.is_open()) {
    // Damage stays, and after a reopening the same compaction would meet it.
    try_reopening();
  }
}

void Recovery::try_reopening() {
  const bool has_just_filled =
      health_.is_broken_by(Fault::kDiskFull) && !std::exchange(is_reserve_spent_, true);
  if (is_reserve_spent_) reserve_.release();
  const kit::Time now = kit::steady_now();
  if ((now < backoff_.next_attempt_at() && !has_just_filled) || !disk_takes_writes()) return;
  // The first reopening is for the purge, which would otherwise lose the room to a compaction.
  if (is_reserve_spent_ && !has_just_filled) is_reserve_spent_ = !reserve_.take(reserve_.bytes());
  if (is_reserve_spent_ && !health_.is_broken()) return;

  reopen(false);
  // Reopening holds up reads, so it gets rarer while it does not help.
  if (now > backoff_.next_attempt_at() + 1min) backoff_.note_success();
  if (!has_just_filled || health_.is_broken()) backoff_.note_attempt(kit::steady_now());
  if (health_.takes_writes()) context_.log.warn("writes work again");
}

void Recovery::watch_over() {
  database_.receipt().save_written();
  replace_removed_log();
  if (reserve_.take()) return;  // a purge may have borrowed it
  health_.fail({Fault::kDiskFull, "no room for a reserve in " + context_.ledger.path()});
}

// What a clean-up job takes with *.log is still in memory.
void Recovery::replace_removed_log() {
  const Database::Handle db = database_.for_reading();
  std::unique_ptr<rocksdb::LogFile> log;
  uint64_t entries = 0;
  db->GetIntProperty(rocksdb::DB::Properties::kNumEntriesActiveMemTable, &entries);
  // Twice, since RocksDB may have just been done with the first.
  if (entries == 0 || db->GetCurrentWalFile(&log).ok() || db->GetCurrentWalFile(&log).ok()) return;
  context_.log.warn(
      "something has removed the write-ahead log (db/*.log); saving its writes again");
  rocksdb::FlushOptions options;
  options.allow_write_stall = true;
  database_.check_written(db->Flush(options));
}

bool Recovery::disk_takes_writes() {
  constexpr uint64_t kSpareBytes = 256 << 10;
  const disk::File& directory = context_.ledger.directory();
  // Opening writes the log's contents out as a table.
  const uint64_t log_bytes = database_.is_open() ? logged_bytes(*database_.for_reading().get()) : 0;
  bool is_willing = measure_disk(directory).free_bytes >= log_bytes + kSpareBytes;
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

bool Recovery::is_all_flushed(uint64_t generation) {
  if (!database_.is_open()) return false;
  const Database::Handle db = database_.for_reading();
  const std::unique_ptr<rocksdb::Iterator> cursor(db->NewIterator({}));
  cursor->Seek(first_key_of(generation));
  return !cursor->Valid() && cursor->status().ok();
}

// Starting afresh frees a disk that has no room for anything else.
bool Recovery::discard_if(const std::function<bool()>& is_all_dead) {
  if (health_.takes_writes()) return false;
  database_.take_over().unlock();  // waits for a write that is under way
  if (!is_all_dead()) return false;
  reopen(true);
  return true;
}

}  // namespace larder::rocks
