#pragma once

#include <sys/uio.h>

#include <atomic>
#include <cerrno>
#include <cstdint>
#include <span>
#include <string>

#include "common/file_descriptor.hpp"

namespace larder::flash {

inline bool means_no_room(int error) {
  return error == ENOSPC || error == EDQUOT || error == EFBIG;
}

// One file of ext_path: a label, and then its pages. Thread-safe.
//
//   label: "LARDERFLASH\n" | the seal of a clean stop, or 0 while it is in use (8)
class File {
 public:
  static constexpr uint64_t kLabelBytes = 4096;

  struct Settings {
    std::string path;
    uint64_t bytes;
  };

  // Opens or creates it, and locks it. Its content stays as it is. Throws.
  explicit File(const Settings& settings);

  const std::string& path() const { return path_; }
  uint64_t bytes() const { return bytes_; }

  // These two throw. The first drops all its content, and keeps others from reading what follows.
  void empty() const;
  // Returns once the seal and all before it are on the disk.
  void set_seal(uint64_t seal) const;
  // 0 if it has none.
  uint64_t seal() const;

  // Has the file system set room aside, if it can. Returns an errno if there is none, or else 0.
  int allocate(uint64_t offset, uint64_t bytes) const;
  // Both return a negative errno on failure. A read that may not wait gives what is in the page
  // cache, or -EAGAIN.
  ssize_t read(uint64_t offset, std::span<char> buffer, bool may_wait) const;
  ssize_t write(uint64_t offset, std::span<iovec> pieces) const;
  void read_ahead(uint64_t offset, size_t bytes) const;

 private:
  const std::string path_;
  const uint64_t bytes_;
  FileDescriptor file_;
  bool is_in_memory_ = false;
  mutable std::atomic<bool> can_refuse_to_wait_{true};
};

}  // namespace larder::flash
