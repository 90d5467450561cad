#include "file_store.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>

#include "disk/common/note.hpp"

namespace larder::filesystem {
namespace {

using disk::Change;
using disk::Fault;
using disk::File;

constexpr const char* kDraftsName = ".tmp";
constexpr const char* kTallyFile = ".tmp/tally";
// Drafts are named 0, 1, 2 and so on.
constexpr size_t kMaxDrafts = 64;
// Looking at every file would make a large cache slow to start.
constexpr size_t kFilesCheckedAtStart = 10'000;

bool is_housekeeping(const std::string& name) {
  return disk::Ledger::is_reserved(name) || name == kDraftsName;
}

disk::Note tally_note(const File& directory) {
  return {directory, kTallyFile, "tally", 128};
}

File open_drafts(const File& directory) {
  File drafts = directory.make_folder(kDraftsName);
  for (size_t number = 0; number < kMaxDrafts; ++number) {
    const bool is_gone = unlinkat(drafts.descriptor(), std::to_string(number).c_str(), 0) == 0;
    if (!is_gone && errno != ENOENT) throw Fault::of_errno("clear", kDraftsName);
  }
  return drafts;
}

}  // namespace

template <typename Count>
void FileStore::count(Count change) {
  change(tally_);
  if (recount_) change(*recount_);
  publish_tally();
}

void FileStore::publish_tally() {
  // Until the first census ends, it knows more than the look at the first files did.
  const bool knows_more = recount_ && !tally_.is_complete() && recount_->bytes() > tally_.bytes();
  const Tally& best = knows_more ? *recount_ : tally_;
  items_ = best.items();
  bytes_ = best.bytes();
  is_counted_ = tally_.is_complete();
}

FileStore::FileStore(disk::Context& context)
    : context_(context), directory_(context.ledger.directory()) {
  disk::reserve_descriptors(kMaxDrafts + 2 * context.settings.read_threads + 8);
  check_filesystem();
  check_files();
  if (has_tier(context.host)) watch_.emplace(context);
  try {
    resume_tally();
    drafts_ = open_drafts(directory_);
  } catch (const Fault& fault) {
    context_.log.report(fault);  // what is stored can still be read
  }
  publish_tally();
}

// A clean stop leaves the tally, so that the next run's first census misses what has gone since.
FileStore::~FileStore() {
  if (!tally_.is_complete() || !drafts_.is_open()) return;
  try {
    tally_note(directory_)
        .write({static_cast<int64_t>(tally_.items()), static_cast<int64_t>(tally_.bytes())});
  } catch (const Fault& fault) {
    context_.log.report(fault);
  }
}

void FileStore::resume_tally() {
  if (!directory_.holds(kTallyFile)) return;
  std::optional<disk::Note::Numbers> numbers;
  try {
    numbers = tally_note(directory_).read(2);
  } catch (const Fault& fault) {
    context_.log.report(fault);
  }
  remove_file(kTallyFile);  // after a crash it would be out of date
  if (numbers) tally_ = Tally((*numbers)[0], (*numbers)[1]);
}

void FileStore::check_filesystem() {
  const int descriptor = directory_.descriptor();
  struct statvfs filesystem{};
  if (fstatvfs(descriptor, &filesystem) != 0) throw Fault::of_errno("examine", "the filesystem");
  block_bytes_ = std::clamp<uint64_t>(filesystem.f_frsize, 512, 64 << 10);
  if (fgetxattr(descriptor, kAttribute, nullptr, 0) < 0 && errno == ENOTSUP) {
    context_.ledger.refuse("its filesystem has no extended attributes (user.*)");
  }
  if (directory_.holds(".LARDER")) {
    context_.ledger.refuse("its filesystem does not tell upper case from lower case in names");
  }
}

void FileStore::check_files() {
  disk::Listing listing(directory_);
  for (size_t checked = 0; checked < kFilesCheckedAtStart; ++checked) {
    const std::optional<std::string> name = listing.next();
    if (!name) return tally_.finish_census();
    if (is_housekeeping(*name)) continue;
    try {
      const std::optional<ItemFile> item = ItemFile::open(directory_, *name);
      if (item) tally_.add_found(item->header.sequence, footprint_of(*item));
    } catch (const Fault& fault) {
      if (fault.kind() != Fault::kDamage) context_.ledger.refuse(fault.what());
    }
  }
}

std::optional<ItemFile> FileStore::open_item(std::string_view key, const std::string& name) const {
  std::optional<ItemFile> item = ItemFile::open(directory_, name);
  if (item && item->key != key) throw Fault(Fault::kForeignFile, "two keys hash to '" + name + "'");
  return item;
}

std::optional<ItemFile> FileStore::open_listed(const std::string& name, uint64_t& damaged_count) {
  if (is_housekeeping(name)) return std::nullopt;
  try {
    return ItemFile::open(directory_, name);
  } catch (const Fault& fault) {
    ++damaged_count;
    context_.log.report(fault);
    return std::nullopt;
  }
}

void FileStore::read(disk::Ops ops, const OnRead& on_read) {
  for (larder_op* op : ops) {
    std::optional<disk::Record> record;
    std::optional<Fault> failure;
    std::string value;
    try {
      const auto item = open_item(key_of(*op), file_name_of(key_of(*op)));
      // Damage to a flushed item's value is nobody's concern.
      if (item && !context_.horizon().is_flushed(item->header)) {
        if (disk::needs_value(*op)) value = item->read_value();
        record = {item->header, value};
      }
    } catch (const Fault& fault) {
      context_.log.report(fault);
      failure = fault;
    }
    if (!on_read(*op, record ? &*record : nullptr, failure ? &*failure : nullptr)) return;
  }
}

disk::ListStep FileStore::list(std::string_view /*prefix*/, std::string_view cursor, size_t limit,
                               const OnListed& on_listed) {
  disk::ListStep step;
  step.cursor = catalog_.step(cursor, limit, [&](const std::string& name) {
    if (const auto item = open_listed(name, step.damaged_places))
      on_listed(item->key, item->header);
  });
  return step;
}

void FileStore::commit(std::span<Change> changes) {
  const std::lock_guard lock(commit_mutex_);
  for (size_t at = 0; at < changes.size(); at += kMaxDrafts) {
    commit_together(changes.subspan(at, std::min(kMaxDrafts, changes.size() - at)));
  }
}

// A file must be on disk before its name is, or a power cut could lose the old value and the new.
// With all drafts on their way before the first sync, one journal commit serves them all.
void FileStore::commit_together(std::span<Change> changes) {
  const bool syncs = context_.settings.sync == disk::SyncMode::kAlways;
  std::array<File, kMaxDrafts> drafts;
  std::array<std::string, kMaxDrafts> names;
  const auto for_each_change = [&](auto step) {
    for (size_t at = 0; at < changes.size(); ++at) {
      try {
        if (!changes[at].fault) step(changes[at], at);
      } catch (const Fault& fault) {
        changes[at].fault = fault;
        // If the draft stays, the next commit has to clear it away.
        const bool stays = drafts[at].is_open() &&
                           unlinkat(drafts_.descriptor(), std::to_string(at).c_str(), 0) != 0;
        must_clear_drafts_ |= stays;
      }
    }
  };
  if (std::exchange(must_clear_drafts_, false)) drafts_ = {};

  for_each_change([&](const Change& change, size_t at) {
    names[at] = file_name_of(change.key);
    if (change.removes) return;
    if (!drafts_.is_open()) drafts_ = open_drafts(directory_);
    drafts[at] = drafts_.try_open(std::to_string(at), O_WRONLY | O_CREAT | O_EXCL);
    if (!drafts[at].is_open()) {
      must_clear_drafts_ = true;
      throw Fault::of_errno("create a file for", names[at]);
    }
    ItemFile::write(drafts[at], names[at], change.key, change.record);
    if (syncs) sync_file_range(drafts[at].descriptor(), 0, 0, SYNC_FILE_RANGE_WRITE);
  });
  for_each_change([&](const Change& change, size_t at) {
    if (syncs && !change.removes) drafts[at].sync(names[at]);
  });
  for_each_change(
      [&](const Change& change, size_t at) { install(change, names[at], std::to_string(at)); });
}

void FileStore::install(const Change& change, const std::string& name,
                        const std::string& draft_name) {
  const std::lock_guard lock(names_mutex_);
  std::optional<ItemFile> old;
  try {
    old = open_item(change.key, name);
    if (!old && change.removes) return;
  } catch (const Fault& fault) {
    if (fault.kind() != Fault::kDamage) throw;
  }
  if (change.removes) {
    remove_file(name, change.key);
  } else if (renameat(drafts_.descriptor(), draft_name.c_str(), directory_.descriptor(),
                      name.c_str()) != 0) {
    throw Fault::of_errno("replace", name);
  }
  const uint64_t bytes = footprint_bytes(change.key, change.record.value.size());
  count([&](Tally& tally) {
    if (!change.removes) tally.add_written(change.record.header.sequence, bytes);
    if (old) tally.remove(old->header.sequence, footprint_of(*old));
  });
}

void FileStore::remove_file(const std::string& name, std::string_view key) {
  if (watch_) watch_->expect_removal(name, key);
  if (unlinkat(directory_.descriptor(), name.c_str(), 0) == 0) return;
  if (errno != ENOENT) throw Fault::of_errno("remove", name);
}

void FileStore::sync() {
  if (context_.settings.sync == disk::SyncMode::kAlways) return directory_.sync("the directory");
  if (syncfs(directory_.descriptor()) != 0) throw Fault::of_errno("sync", "the filesystem");
}

// Someone may have removed files, so a directory that has changed is counted again.
void FileStore::recover() {
  constexpr int kRest = 100;
  constexpr int kRestWhenCrowded = 4;
  const uint64_t max_bytes = context_.settings.max_bytes;
  const bool is_crowded = max_bytes != 0 && bytes_ > max_bytes / 100 * watermarks().purge_from;
  if (Clock::now() < counted_at_ + std::chrono::seconds(1)) return;
  if (!counts_.has_rested(is_crowded ? kRestWhenCrowded : kRest)) return;
  if (directory_version() != counted_version_) purge();
}

int64_t FileStore::directory_version() const {
  struct stat status{};
  if (fstat(directory_.descriptor(), &status) != 0)
    throw Fault::of_errno("examine", "the directory");
  return status.st_ctim.tv_sec * 1'000'000'000 + status.st_ctim.tv_nsec;
}

bool FileStore::purge_flushed() {
  purge();
  return true;
}

// Every purge is also a census.
void FileStore::purge() {
  const disk::Horizon horizon = context_.horizon();
  const Clock::time_point started_at = counted_at_ = Clock::now();
  counted_version_ = directory_version();
  {
    const std::lock_guard between_commits(commit_mutex_);
    const std::lock_guard lock(names_mutex_);
    recount_.emplace();
  }
  std::optional<Fault> failure;
  bool has_removed = false;
  const auto visit = [&](const std::string& name) {
    try {
      if (!context_.stopping) has_removed |= purge_file(name, horizon);
    } catch (const Fault& fault) {
      failure = fault;
    }
  };
  constexpr size_t kStepNames = 65536;
  std::string cursor;
  do {
    cursor = catalog_.step(cursor, kStepNames, visit);
    if (context_.stopping) return;
  } while (!cursor.empty());
  counted_at_ = Clock::now();
  counts_.note_work(started_at);
  adopt_recount();
  if (failure && !has_removed) throw Fault(*failure);
  if (failure) context_.log.report(*failure);
}

bool FileStore::purge_file(const std::string& name, const disk::Horizon& horizon) {
  uint64_t damaged_count = 0;
  std::optional<ItemFile> item = open_listed(name, damaged_count);
  if (!item) return false;
  const std::lock_guard lock(names_mutex_);
  recount_->add_found(item->header.sequence, footprint_of(*item));
  publish_tally();
  if (!horizon.is_purgeable(item->header)) return false;

  // Look again, now that the file cannot be replaced.
  item = open_listed(name, damaged_count);
  if (!item || !horizon.is_purgeable(item->header)) return false;
  remove_file(name, item->key);
  count([&](Tally& tally) { tally.remove(item->header.sequence, footprint_of(*item)); });
  context_.count_purged(item->header, horizon);
  return true;
}

void FileStore::adopt_recount() {
  const std::lock_guard lock(names_mutex_);
  recount_->finish_census();
  if (tally_.is_complete() && tally_.items() > recount_->items()) {
    const uint64_t gone = tally_.items() - recount_->items();
    context_.count_lost(gone, std::to_string(gone) + " files in " + context_.ledger.path() +
                                  " were removed or damaged by something else");
  }
  tally_ = *std::exchange(recount_, std::nullopt);
  publish_tally();
}

uint64_t FileStore::footprint_bytes(std::string_view key, uint64_t value_bytes) const {
  constexpr uint64_t kInodeAndNameBytes = 768;
  const uint64_t blocks = (value_bytes + block_bytes_ - 1) / block_bytes_;
  // An attribute with a key in it does not fit in the inode.
  const uint64_t attribute_blocks = is_abbreviated(file_name_of(key)) ? 1 : 0;
  return (blocks + attribute_blocks) * block_bytes_ + kInodeAndNameBytes;
}

uint64_t FileStore::footprint_of(const ItemFile& item) const {
  return footprint_bytes(item.key, item.header.item.value_bytes);
}

void FileStore::emit_stats(Batch batch) {
  batch.emit_stat("curr_items", items_);
  batch.emit_stat("counting", is_counted_ ? 0 : 1);
}

}  // namespace larder::filesystem
