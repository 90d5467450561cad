#include "disk/common/files.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <cerrno>

#include "disk/common/fault.hpp"

namespace larder::disk {

File File::try_open(const std::string& name, int flags) const {
  return File(
      openat(descriptor(), name.c_str(), flags | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0666));
}

File File::open(const std::string& name, int flags) const {
  File file = try_open(name, flags);
  if (!file.is_open()) throw Fault::of_errno((flags & O_CREAT) != 0 ? "create" : "open", name);
  return file;
}

File File::make_folder(const std::string& name) const {
  if (mkdirat(descriptor(), name.c_str(), 0777) != 0 && errno != EEXIST) {
    throw Fault::of_errno("create", name);
  }
  return open(name, O_RDONLY | O_DIRECTORY);
}

std::string File::read(size_t bytes, std::string_view name, uint64_t offset) const {
  std::string text(bytes, '\0');
  size_t done = 0;
  while (done < bytes) {
    const ssize_t count =
        pread(descriptor(), &text[done], bytes - done, static_cast<off_t>(offset + done));
    if (count == 0) break;
    if (count < 0 && errno != EINTR) throw Fault::of_errno("read", name);
    done += std::max<ssize_t>(count, 0);
  }
  text.resize(done);
  return text;
}

void File::write(std::string_view bytes, std::string_view name, uint64_t offset) const {
  for (size_t done = 0; done < bytes.size();) {
    const ssize_t count =
        pwrite(descriptor(), &bytes[done], bytes.size() - done, static_cast<off_t>(offset + done));
    if (count < 0 && errno != EINTR) throw Fault::of_errno("write", name);
    done += std::max<ssize_t>(count, 0);
  }
}

void File::copy_to(const File& target, uint64_t bytes, std::string_view name) const {
  constexpr uint64_t kPieceBytes = 256 << 10;
  for (uint64_t done = 0; done < bytes;) {
    const std::string piece = read(std::min(kPieceBytes, bytes - done), name, done);
    if (piece.empty()) throw Fault(Fault::kDamage, std::string(name) + " is cut short");
    target.write(piece, name, done);
    done += piece.size();
  }
}

void File::sync(std::string_view name) const {
  if (fsync(descriptor()) != 0) throw Fault::of_errno("sync", name);
}

Listing::Listing(const File& directory, int64_t position) {
  const int descriptor = openat(directory.descriptor(), ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (descriptor >= 0) stream_.reset(fdopendir(descriptor));
  if (!stream_) {
    const File unused(descriptor);
    throw Fault::of_errno("list", "the data directory");
  }
  if (position != 0) seekdir(stream_.get(), position);
}

std::optional<std::string> Listing::next() {
  errno = 0;
  while (const dirent* entry = readdir(stream_.get())) {
    const std::string_view name = entry->d_name;
    if (name != "." && name != "..") return std::string(name);
  }
  if (errno != 0) throw Fault::of_errno("list", "the data directory");
  return std::nullopt;
}

DiskSpace measure_disk(const File& directory) {
  struct statvfs filesystem{};
  if (fstatvfs(directory.descriptor(), &filesystem) != 0 || filesystem.f_blocks == 0) return {};
  return {filesystem.f_blocks * filesystem.f_frsize, filesystem.f_bavail * filesystem.f_frsize};
}

// Without the sync, a power cut could take a directory and all that it holds.
void make_directories(const std::string& path) {
  for (size_t end = 0; end != std::string::npos;) {
    end = path.find('/', end + 1);
    const std::string part = path.substr(0, end);
    const bool is_last = path.find_first_not_of('/', end) == std::string::npos;
    if (access(part.c_str(), F_OK) == 0) continue;
    if (mkdir(part.c_str(), is_last ? 0700 : 0777) != 0 && errno != EEXIST) {
      throw Fault::of_errno("create the directory", part);
    }
    const File parent(open((part + "/..").c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (parent.is_open()) parent.sync(part);
  }
}

void reserve_descriptors(uint64_t count) {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur += std::min<rlim_t>(count, limit.rlim_max - limit.rlim_cur);
  setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace larder::disk
