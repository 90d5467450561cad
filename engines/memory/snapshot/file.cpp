#include "memory/snapshot/file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>

#include "larder/engine/base.hpp"
#include "memory/snapshot/memcached_file.hpp"

namespace larder::memory {
namespace {

namespace fs = std::filesystem;

void require(bool succeeded, const std::string& what) {
  if (!succeeded) throw std::system_error(errno, std::generic_category(), what);
}

// The file comes and goes, so a link to it is followed even while it leads nowhere.
fs::path final_target(fs::path path) {
  constexpr int kMaxLinks = 40;
  for (int links = 0; links < kMaxLinks && fs::is_symlink(path); ++links) {
    path = path.parent_path() / fs::read_symlink(path);
  }
  return path;
}

int64_t date_on(const larder_host& host) {
  return host.now(&host) + wall_lead(host);
}

std::string in_words(int64_t seconds) {
  for (const auto& [unit_s, name] :
       {std::pair{86400, " days"}, {3600, " hours"}, {60, " minutes"}}) {
    if (seconds >= 2 * unit_s) return std::to_string(seconds / unit_s) + name;
  }
  return std::to_string(seconds) + (seconds == 1 ? " second" : " seconds");
}

}  // namespace

SnapshotFile::SnapshotFile(const Settings& settings, Store& store, const larder_host& host,
                           Annex* annex)
    : path_(final_target(fs::absolute(settings.path))),
      unfinished_path_(path_.string() + ".saving"),
      store_(store),
      annex_(annex),
      host_(host) {
  try {
    if (fs::exists(path_) && !fs::is_regular_file(path_)) {
      throw std::runtime_error("it is not a regular file");
    }
    lock();
    // memcached puts it beside the name that it was given, even if that is a link.
    const fs::path metadata = settings.path + ".meta";
    if (is_memcached_memory(path_, metadata)) discard_memcached_memory();
    if (fs::exists(path_)) restore(settings.max_age_s);
    // Left alone, it would have memcached take the next snapshot for its own memory.
    if (is_memcached_metadata(metadata)) fs::remove(metadata);
  } catch (const std::exception& error) {
    if (unfinished_) unlink(unfinished_path_.c_str());
    throw std::runtime_error("the memory file " + path_.string() + ": " + error.what());
  }
}

SnapshotFile::~SnapshotFile() {
  try {
    save();
  } catch (const std::exception& error) {
    log(LARDER_LOG_ERROR, "cannot save " + path_.string() + ": " + error.what());
    unlink(unfinished_path_.c_str());
    fail_on_exit(host_);
  }
}

SnapshotFile::File SnapshotFile::open_file(const fs::path& path, int flags) {
  const int descriptor = open(path.c_str(), flags | O_CLOEXEC, 0600);
  require(descriptor >= 0, "cannot open " + path.string());
  return {fdopen(descriptor, (flags & O_ACCMODE) == O_RDONLY ? "r" : "w"), std::fclose};
}

void SnapshotFile::lock() {
  File file = open_file(unfinished_path_, O_WRONLY | O_CREAT | O_NOFOLLOW);
  const int descriptor = fileno(file.get());
  struct stat opened{};
  struct stat named{};
  // The other server may have renamed it between our opening and our locking it.
  if (flock(descriptor, LOCK_EX | LOCK_NB) != 0 || fstat(descriptor, &opened) != 0 ||
      stat(unfinished_path_.c_str(), &named) != 0 || opened.st_ino != named.st_ino) {
    throw std::runtime_error("another server is using it");
  }
  unfinished_ = std::move(file);
  require(ftruncate(descriptor, 0) == 0, "cannot empty " + unfinished_path_.string());
}

// Its items go stale from now on, and on a RAM disk it holds as much memory as the cache may use.
void SnapshotFile::discard_memcached_memory() {
  if (is_open_for_writing(path_)) throw std::runtime_error("a running memcached is using it");
  fs::remove(path_);
  sync_folder();
  log(LARDER_LOG_WARNING,
      "starting empty: " + path_.string() + " was memcached's memory file, and is now removed");
}

void SnapshotFile::restore_unless_old(int file, int64_t max_age_s) {
  struct stat status{};
  require(fstat(file, &status) == 0, "fstat");
  const int64_t age_s = date_on(host_) - status.st_mtime;
  const std::string snapshot = path_.string() + ", saved " + in_words(std::abs(age_s)) +
                               (age_s >= 0 ? " ago" : " ahead of this machine's date");
  // If it is dated ahead, one of the two dates is wrong, and its age could be anything.
  if (max_age_s != 0 && std::abs(age_s) > max_age_s) {
    require_snapshot(file, host_);
    const std::string why = "the greatest age to accept is " + in_words(max_age_s);
    return log(LARDER_LOG_WARNING, "starting empty, and removing " + snapshot + ": " + why);
  }
  const SnapshotCounts counts = read_snapshot(file, store_, annex_, host_);
  log(LARDER_LOG_INFO, "restored " + std::to_string(counts.items) + " items from " + snapshot);
  if (counts.left_out != 0) {
    log(LARDER_LOG_WARNING, std::to_string(counts.left_out) + " items did not fit -I or -m");
  }
}

void SnapshotFile::restore(int64_t max_age_s) {
  try {
    if (!fs::is_empty(path_)) {
      restore_unless_old(fileno(open_file(path_, O_RDONLY).get()), max_age_s);
    }
    fs::remove(path_);
  } catch (const DamagedSnapshot& damage) {
    store_.flush(0, host_.now(&host_));
    store_.commons().hasher.renew();
    std::string aside = path_.string() + ".damaged";
    for (int number = 2; fs::exists(aside); ++number) {
      aside = path_.string() + ".damaged" + std::to_string(number);
    }
    fs::rename(path_, aside);
    log(LARDER_LOG_WARNING, "starting empty, since the snapshot is damaged: " +
                                std::string(damage.what()) + "; it is now " + aside);
  }
  sync_folder();
}

void SnapshotFile::save() {
  const int descriptor = fileno(unfinished_.get());
  const SnapshotCounts counts = write_snapshot(descriptor, store_, annex_, host_);
  // By this machine's date, which a file server's need not be. Failing that, its own date will do.
  const std::array<timespec, 2> times{{{.tv_nsec = UTIME_OMIT}, {.tv_sec = date_on(host_)}}};
  futimens(descriptor, times.data());
  require(fsync(descriptor) == 0, "fsync");
  if (fs::exists(path_)) throw std::runtime_error("another file has taken that name");
  fs::rename(unfinished_path_, path_);
  sync_folder();
  log(LARDER_LOG_INFO, "saved " + std::to_string(counts.items) + " items to " + path_.string());
}

void SnapshotFile::sync_folder() const {
  require(fsync(fileno(open_file(path_.parent_path(), O_RDONLY).get())) == 0, "fsync");
}

void SnapshotFile::log(larder_log_level level, const std::string& message) const {
  host_.log(&host_, level, message.c_str());
}

}  // namespace larder::memory
