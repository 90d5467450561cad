#include "reserve.hpp"

#include <fcntl.h>

#include <cerrno>

#include "folder.hpp"

namespace larder::rocks {

bool Reserve::take(uint64_t spare_bytes) {
  const std::lock_guard lock(mutex_);
  if (is_taken_) return true;
  disk::File file = directory_.try_open(kProbeName, O_WRONLY | O_CREAT | O_TRUNC);
  // Asking for the spare room too, rather than measuring it, takes quotas into account.
  if (file.is_open() && unlinkat(directory_.descriptor(), kProbeName, 0) == 0 &&
      fallocate(file.descriptor(), 0, 0, static_cast<off_t>(bytes_ + spare_bytes)) == 0 &&
      ftruncate(file.descriptor(), static_cast<off_t>(bytes_)) == 0) {
    file_ = std::move(file);
    return is_taken_ = true;
  }
  is_taken_ = errno == EOPNOTSUPP || errno == EFBIG;  // asking again would not help
  return errno != ENOSPC && errno != EDQUOT;
}

void Reserve::release() {
  const std::lock_guard lock(mutex_);
  file_ = {};
  is_taken_ = false;
}

}  // namespace larder::rocks
