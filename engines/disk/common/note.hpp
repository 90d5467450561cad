#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "disk/common/files.hpp"

namespace larder::disk {

// A list of numbers, in a text file with a format version and a checksum. The file has a fixed size
// and is overwritten in place, so that this works on a full disk. Not thread-safe.
class Note {
 public:
  using Numbers = std::vector<int64_t>;

  // `directory` must outlive this. Nothing is opened yet.
  Note(const File& directory, std::string name, const std::string& kind, size_t bytes);

  // Nothing if the file is absent or empty. Throws Fault if it is damaged or has fewer than
  // `least_count` numbers, and std::runtime_error if it has a newer format.
  std::optional<Numbers> read(size_t least_count) const;
  // Both throw Fault. The file stays open from the first write on.
  void write(const Numbers& numbers);
  void sync() const { file_.sync(name_); }
  void close() { file_ = {}; }

 private:
  const File& directory_;
  const std::string name_;
  const std::string title_;
  const size_t bytes_;
  File file_;
};

}  // namespace larder::disk
