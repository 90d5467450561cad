// Thin covers for the system's file calls. They throw Fault, in which `name` names the file.
#pragma once

#include <dirent.h>
#include <unistd.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "common/file_descriptor.hpp"

namespace larder::disk {

class File {
 public:
  File() = default;
  explicit File(int descriptor) : descriptor_(descriptor) {}

  // Neither follows a link nor waits for a pipe. On failure the result is not open, and errno
  // tells why.
  File try_open(const std::string& name, int flags) const;
  File open(const std::string& name, int flags) const;
  // Opens a directory in this one, and creates it if need be.
  File make_folder(const std::string& name) const;

  // `read` gives fewer bytes only if the file ends.
  std::string read(size_t bytes, std::string_view name, uint64_t offset = 0) const;
  void write(std::string_view bytes, std::string_view name, uint64_t offset = 0) const;
  // Copies the first `bytes`, all of which must exist.
  void copy_to(const File& target, uint64_t bytes, std::string_view name) const;
  void sync(std::string_view name) const;

  bool holds(const std::string& name) const {
    return faccessat(descriptor(), name.c_str(), F_OK, 0) == 0;
  }

  bool is_open() const { return descriptor() >= 0; }
  int descriptor() const { return descriptor_.get(); }

 private:
  FileDescriptor descriptor_;
};

// The names in a directory, without "." and "..".
class Listing {
 public:
  // `position` is 0, or what position() gave for an earlier listing of the same directory.
  explicit Listing(const File& directory, int64_t position = 0);

  std::optional<std::string> next();
  int64_t position() const { return telldir(stream_.get()); }

 private:
  struct Close {
    void operator()(DIR* stream) const { closedir(stream); }
  };
  std::unique_ptr<DIR, Close> stream_;
};

// Both are the largest number if the filesystem does not tell.
struct DiskSpace {
  uint64_t total_bytes = UINT64_MAX;
  uint64_t free_bytes = UINT64_MAX;
};
DiskSpace measure_disk(const File& directory);

// Makes the last directory private. Each is synced into its parent.
void make_directories(const std::string& path);

// Raises the soft limit on open files, as far as is allowed: the server counts only its sockets.
void reserve_descriptors(uint64_t count);

}  // namespace larder::disk
