#pragma once

#include <cstdio>
#include <filesystem>
#include <memory>
#include <string>

#include "memory/snapshot/snapshot.hpp"

namespace larder::memory {

// The file that carries the cache from one run to the next.
//
// While the server runs, the file does not exist, so a crash cannot bring old values back. An empty
// FILE.saving stands beside it. That is the lock against a second server, proves at the start that
// saving can work, and on stopping is filled and renamed.
class SnapshotFile {
 public:
  struct Settings {
    std::string path;
    int64_t max_age_s;  // an older snapshot is dropped; 0 for no limit
  };

  // Restores the store if there is a snapshot, and removes what memcached has left. Throws if the
  // file is anything else.
  SnapshotFile(const Settings& settings, Store& store, const larder_host& host,
               Annex* annex = nullptr);
  SnapshotFile(const SnapshotFile&) = delete;
  SnapshotFile& operator=(const SnapshotFile&) = delete;
  // Saves the store, which nothing may be using any more.
  ~SnapshotFile();

 private:
  using File = std::unique_ptr<std::FILE, int (*)(std::FILE*)>;

  static File open_file(const std::filesystem::path& path, int flags);
  void lock();
  void discard_memcached_memory();
  void restore(int64_t max_age_s);
  void restore_unless_old(int file, int64_t max_age_s);
  void save();
  void sync_folder() const;
  void log(larder_log_level level, const std::string& message) const;

  const std::filesystem::path path_;
  const std::filesystem::path unfinished_path_;
  Store& store_;
  Annex* annex_;
  const larder_host& host_;
  File unfinished_{nullptr, std::fclose};
};

}  // namespace larder::memory
