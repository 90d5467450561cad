#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "disk/common/files.hpp"

namespace larder::filesystem {

// Walks the directory in steps, and meets each name that lasts for the whole walk exactly once.
//
// Most filesystems leave a replaced file in its place, so a position in the directory is a cursor.
// Where it moves, a walk could miss it or meet it again, and on tmpfs its neighbours too. There the
// names are read at once, while none changes, and walked in the order of their hashes. Any reading
// since a walk began serves it, so all walks share the latest. Thread-safe.
class Catalog {
 public:
  // `names_mutex` is held for each change of a name.
  Catalog(const disk::File& directory, std::mutex& names_mutex);

  // Visits about `limit` names, and returns the next cursor. The first and last are empty.
  std::string step(std::string_view cursor, size_t limit,
                   const std::function<void(const std::string&)>& visit);

 private:
  using Names = std::vector<std::pair<uint64_t, std::string>>;

  std::shared_ptr<const Names> names(bool must_be_new);

  const disk::File& directory_;
  std::mutex& names_mutex_;
  const bool do_files_move_;
  std::mutex mutex_;                     // taken first
  std::shared_ptr<const Names> latest_;  // until a walk ends
};

}  // namespace larder::filesystem
