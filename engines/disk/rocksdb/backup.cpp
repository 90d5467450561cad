#include "backup.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>
#include <ctime>
#include <filesystem>

#include "folder.hpp"
#include "status.hpp"
#include "tables.hpp"

namespace larder::rocks {
namespace {

constexpr const char* kUnfinished = ".unfinished";

bool link_file(const disk::File& from, const disk::File& to, const std::string& name) {
  return linkat(from.descriptor(), name.c_str(), to.descriptor(), name.c_str(), 0) == 0;
}

// The database at one moment. Its files are linked into a folder beside them, where RocksDB can
// only append to them. So unlike RocksDB's own Checkpoint, a slow copy to another disk holds up
// neither the deletion of tables nor a reopening, and can be given up.
class Moment {
 public:
  Moment(disk::Context& context, Database& database) : context_(context) {
    const Database::Handle db = database.for_reading();
    const FilesHeld held(*db.get());
    receipt_ = database.receipt().read().value_or(Receipt::Bounds());
    receipt_.synced = receipt_.written = db->GetLatestSequenceNumber();
    rocksdb::LiveFilesStorageInfoOptions options;
    options.wal_size_for_flush = UINT64_MAX;  // copy the logs: a flush could hold up writes
    // A flush_all or an eviction meanwhile would pair the files with another moment's ledger.
    for (ledger_ = ledger_state();;) {
      check(db->GetLiveFilesStorageInfo(options, &files_));
      const disk::Ledger::State before = std::exchange(ledger_, ledger_state());
      if (ledger_ == before) break;
    }
    // If nothing was written yet, a restore must still skip the numbers that are given out later.
    ++ledger_.sequence_limit;

    const disk::File& directory = context.ledger.directory();
    const disk::File originals = directory.open(kDatabaseName, O_RDONLY | O_DIRECTORY);
    pinned_ = directory.make_folder(kPinnedFolder);
    for (const rocksdb::LiveFileStorageInfo& file : files_) {
      if (file.replacement_contents.empty() &&
          !link_file(originals, pinned_, file.relative_filename)) {
        throw Fault::of_errno("link", file.relative_filename);
      }
    }
  }

  // The ledger comes last: without it no server starts in the directory.
  void write_to(const disk::File& directory) const {
    const disk::File folder = directory.make_folder(kDatabaseName);
    for (const rocksdb::LiveFileStorageInfo& file : files_) {
      if (context_.stopping)
        throw Fault(Fault::kIo, "a backup was given up: the server is stopping");
      transfer(file, folder);
      unlinkat(pinned_.descriptor(), file.relative_filename.c_str(), 0);
    }
    Receipt::write_new(directory, receipt_);
    context_.calendar.copy_to(directory);
    context_.evictor.save_spared(directory, ledger_);
    context_.evictor.save_reads(directory);
    folder.sync(kDatabaseName);
    context_.ledger.write_new(directory, ledger_);
  }

 private:
  disk::Ledger::State ledger_state() const {
    return context_.ledger.state(context_.host.now(&context_.host));
  }

  void transfer(const rocksdb::LiveFileStorageInfo& file, const disk::File& folder) const {
    const std::string& name = file.relative_filename;
    if (file.file_type == rocksdb::kTableFile && link_file(pinned_, folder, name)) return;
    const disk::File copy = folder.open(name, O_WRONLY | O_CREAT | O_EXCL);
    if (file.replacement_contents.empty()) {
      pinned_.open(name, O_RDONLY).copy_to(copy, file.size, name);
    } else {
      copy.write(file.replacement_contents, name);
    }
    copy.sync(name);
  }

  disk::Context& context_;
  Receipt::Bounds receipt_;
  disk::Ledger::State ledger_;
  std::vector<rocksdb::LiveFileStorageInfo> files_;
  disk::File pinned_;
};

// Creates NAME.unfinished. Names are the time in UTC, and sort in the order of their making.
std::string claim_name(const disk::File& parent) {
  const std::time_t now = std::time(nullptr);
  std::tm utc{};
  std::array<char, 32> date{};
  std::strftime(date.data(), date.size(), "%Y%m%dT%H%M%SZ", gmtime_r(&now, &utc));
  for (unsigned number = 1;; ++number) {
    std::array<char, 64> name{};
    std::snprintf(name.data(), name.size(), "%s-%03u", date.data(), number);
    if (parent.holds(name.data())) continue;
    const std::string draft = name.data() + std::string(kUnfinished);
    if (mkdirat(parent.descriptor(), draft.c_str(), 0700) == 0) return name.data();
    if (errno != EEXIST) throw Fault::of_errno("create the backup", draft);
  }
}

// Ends with a slash. Links are followed as far as the path exists and can be searched.
std::string resolved_folder(const std::string& path) {
  const std::filesystem::path absolute = std::filesystem::absolute(path);
  std::error_code error;
  const std::filesystem::path canonical = std::filesystem::weakly_canonical(absolute, error);
  return (error ? absolute.lexically_normal() : canonical) / "";
}

}  // namespace

Backups::Backups(disk::Context& context, const std::string& path)
    : context_(context), path_(locate(path, context.ledger.path())) {}

std::string Backups::locate(const std::string& path, const std::string& data_path) {
  if (path.empty()) return path;
  std::string folder = resolved_folder(path);
  if (folder.starts_with(resolved_folder(data_path))) {
    throw ConfigError("backup_path must lie outside path");
  }
  if (folder != "/") folder.pop_back();
  return folder;
}

std::string Backups::make(Database& database) {
  disk::make_directories(path_);
  const disk::File parent(open(path_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!parent.is_open()) throw Fault::of_errno("open", path_);
  const std::string name = claim_name(parent);
  const std::string pinned_path = context_.ledger.path() + "/" + kPinnedFolder;
  std::string made = name + kUnfinished;
  try {
    Moment(context_, database).write_to(parent.open(made, O_RDONLY | O_DIRECTORY));
    if (renameat(parent.descriptor(), made.c_str(), parent.descriptor(), name.c_str()) != 0) {
      throw Fault::of_errno("rename", made);
    }
    made = name;
    parent.sync(path_);
  } catch (...) {
    unlinkat(parent.descriptor(), (made + "/" + disk::Ledger::kFileName).c_str(), 0);
    remove_tree(path_ + "/" + made);
    remove_tree(pinned_path);
    throw;
  }
  remove_tree(pinned_path);
  context_.host.log(&context_.host, LARDER_LOG_INFO,
                    ("made the backup " + path_ + "/" + name).c_str());
  return name;
}

const char* Backups::cause_for_client(const Fault& fault) {
  switch (fault.kind()) {
    case Fault::kDiskFull:
      return "no backup was made: the disk is full";
    case Fault::kReadOnly:
      return "no backup was made: a directory is read-only or access is denied";
    default:
      return "no backup was made: the server's log has the cause";
  }
}

}  // namespace larder::rocks
