#include "catalog.hpp"

#include <linux/magic.h>
#include <sys/vfs.h>

#include <algorithm>
#include <charconv>

#include "disk/common/checksum.hpp"

namespace larder::filesystem {
namespace {

bool moves_replaced_files(const disk::File& directory) {
  struct statfs filesystem{};
  if (fstatfs(directory.descriptor(), &filesystem) != 0) return true;
  return filesystem.f_type == TMPFS_MAGIC || filesystem.f_type == BTRFS_SUPER_MAGIC;
}

}  // namespace

Catalog::Catalog(const disk::File& directory, std::mutex& names_mutex)
    : directory_(directory),
      names_mutex_(names_mutex),
      do_files_move_(moves_replaced_files(directory)) {}

std::string Catalog::step(std::string_view cursor, size_t limit,
                          const std::function<void(const std::string&)>& visit) {
  uint64_t position = 0;
  std::from_chars(cursor.data(), cursor.data() + cursor.size(), position);
  if (!do_files_move_) {
    disk::Listing listing(directory_, static_cast<int64_t>(position));
    for (; limit > 0; --limit) {
      const std::optional<std::string> name = listing.next();
      if (!name) return "";
      visit(*name);
    }
    return std::to_string(static_cast<uint64_t>(listing.position()));
  }

  const std::shared_ptr<const Names> all = names(cursor.empty());
  size_t visited = 0;
  for (auto at = std::ranges::lower_bound(*all, position, {}, &Names::value_type::first);
       at != all->end(); ++at, ++visited) {
    if (visited >= limit && at->first != position) return std::to_string(at->first);
    position = at->first;
    visit(at->second);
  }
  const std::lock_guard lock(mutex_);
  if (latest_ == all) latest_.reset();
  return "";
}

std::shared_ptr<const Catalog::Names> Catalog::names(bool must_be_new) {
  const std::lock_guard lock(mutex_);
  if (latest_ && !must_be_new) return latest_;
  latest_.reset();
  Names found;
  {
    const std::lock_guard unchanging(names_mutex_);
    disk::Listing listing(directory_);
    while (const std::optional<std::string> name = listing.next()) {
      found.emplace_back(disk::checksum(*name), *name);
    }
  }
  std::ranges::sort(found);
  return latest_ = std::make_shared<const Names>(std::move(found));
}

}  // namespace larder::filesystem
