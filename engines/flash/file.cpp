#include "flash/file.hpp"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <algorithm>
#include <array>
#include <climits>
#include <system_error>
#include <tuple>

#include "memory/items/record.hpp"

namespace larder::flash {
namespace {

constexpr std::string_view kLabelMagic = "LARDERFLASH\n";

using LabelText = std::array<char, kLabelMagic.size() + sizeof(uint64_t)>;

LabelText label_with(uint64_t seal) {
  LabelText label{};
  memory::store(label.data() + kLabelMagic.copy(label.data(), label.size()), seal);
  return label;
}

void require(bool succeeded, const char* action, const std::string& path) {
  if (succeeded) return;
  throw std::system_error(errno, std::generic_category(),
                          std::string("cannot ") + action + " " + path);
}

}  // namespace

File::File(const Settings& settings)
    : path_(settings.path),
      bytes_(settings.bytes),
      file_(open(path_.c_str(), O_RDWR | O_CREAT | O_CLOEXEC | O_NOCTTY, 0600)) {
  require(static_cast<bool>(file_), "open", path_);
  struct stat status{};
  struct statfs system{};
  require(fstat(file_.get(), &status) == 0 && fstatfs(file_.get(), &system) == 0, "examine", path_);
  if (!S_ISREG(status.st_mode)) {
    throw std::runtime_error("cannot use " + path_ + ": it is not a regular file");
  }
  is_in_memory_ = system.f_type == TMPFS_MAGIC;
  fcntl(file_.get(), F_SETFL, O_NOATIME);  // only its owner may
  // This kind of lock excludes memcached's, and also a second one in this process.
  struct flock lock{.l_type = F_WRLCK, .l_whence = SEEK_SET};
  if (fcntl(file_.get(), F_OFD_SETLK, &lock) != 0) {
    require(errno == EAGAIN || errno == EACCES, "lock", path_);
    throw std::runtime_error("cannot use " + path_ +
                             ": it is locked by another server, or named twice");
  }
}

void File::empty() const {
  require(ftruncate(file_.get(), 0) == 0, "empty", path_);
  // Only its owner may, and whoever else owns it has chosen who is to read it.
  fchmod(file_.get(), 0600);
  // The label takes its room before the disk can fill. If it is full already, the memory serves.
  const LabelText label = label_with(0);
  std::ignore = pwrite(file_.get(), label.data(), label.size(), 0);
  fdatasync(file_.get());
}

void File::set_seal(uint64_t seal) const {
  const LabelText label = label_with(seal);
  require(fdatasync(file_.get()) == 0, "sync", path_);
  require(pwrite(file_.get(), label.data(), label.size(), 0) == std::ssize(label), "write", path_);
  require(fdatasync(file_.get()) == 0, "sync", path_);
}

uint64_t File::seal() const {
  LabelText label{};
  const bool is_ours = read(0, label, true) == std::ssize(label) &&
                       std::string_view(label.data(), label.size()).starts_with(kLabelMagic);
  return is_ours ? memory::load<uint64_t>(label.data() + kLabelMagic.size()) : 0;
}

int File::allocate(uint64_t offset, uint64_t bytes) const {
  const int result =
      fallocate(file_.get(), 0, static_cast<off_t>(offset), static_cast<off_t>(bytes));
  return result != 0 && means_no_room(errno) ? errno : 0;
}

ssize_t File::read(uint64_t offset, std::span<char> buffer, bool may_wait) const {
  const auto at = static_cast<off_t>(offset);
  if (may_wait || is_in_memory_) {
    const ssize_t count = pread(file_.get(), buffer.data(), buffer.size(), at);
    return count >= 0 ? count : -errno;
  }
  if (!can_refuse_to_wait_.load(std::memory_order_relaxed)) return -EAGAIN;
  const iovec piece{buffer.data(), buffer.size()};
  const ssize_t count = preadv2(file_.get(), &piece, 1, at, RWF_NOWAIT);
  if (count < 0 && errno == EOPNOTSUPP) can_refuse_to_wait_ = false;
  return count >= 0 ? count : -EAGAIN;
}

// Uses up the pieces.
ssize_t File::write(uint64_t offset, std::span<iovec> pieces) const {
  while (!pieces.empty()) {
    const auto count = static_cast<int>(std::min<size_t>(pieces.size(), IOV_MAX));
    const ssize_t written = pwritev(file_.get(), pieces.data(), count, static_cast<off_t>(offset));
    if (written <= 0) return written < 0 ? -errno : -EIO;
    offset += written;
    size_t left = written;
    for (; !pieces.empty() && pieces[0].iov_len <= left; pieces = pieces.subspan(1)) {
      left -= pieces[0].iov_len;
    }
    if (left != 0)
      pieces[0] = {static_cast<char*>(pieces[0].iov_base) + left, pieces[0].iov_len - left};
  }
  return 0;
}

void File::read_ahead(uint64_t offset, size_t bytes) const {
  posix_fadvise(file_.get(), static_cast<off_t>(offset), static_cast<off_t>(bytes),
                POSIX_FADV_WILLNEED);
}

}  // namespace larder::flash
