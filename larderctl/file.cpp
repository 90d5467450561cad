#include "larderctl/file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <climits>
#include <csignal>
#include <cstdlib>
#include <cstring>

#include "client/wire/text.hpp"
#include "larderctl/failure.hpp"

namespace larder::ctl {
namespace {

int leave_open(std::FILE*) {
  return 0;
}

int close_stream(std::FILE* stream) {
  return std::fclose(stream);
}

}  // namespace

File::File(std::FILE* stream, std::string name, Closer close)
    : name_(std::move(name)), stream_(stream, close) {
  if (!stream_) fail("open");
}

File File::standard_input() {
  return {stdin, "standard input", leave_open};
}

File File::standard_output() {
  return {stdout, "standard output", leave_open};
}

File File::open(const std::string& path, const char* mode) {
  std::string name = client::printable(path);
  return {std::fopen(path.c_str(), mode), std::move(name), close_stream};
}

File File::temporary() {
  const char* variable = std::getenv("TMPDIR");
  const std::string folder = variable != nullptr && *variable != '\0' ? variable : "/tmp";
  std::string path = folder + "/larderctl-XXXXXX";
  File file = create_unique(path, "a temporary file in " + folder);
  unlink(path.c_str());
  return file;
}

File File::create_unique(std::string& path, const std::string& name) {
  std::string shown = client::printable(name);
  const int fd = mkstemp(path.data());
  return {fd < 0 ? nullptr : fdopen(fd, "w+b"), std::move(shown), close_stream};
}

bool File::is_terminal() const {
  return isatty(fileno(stream_.get())) == 1;
}

std::optional<uint64_t> File::size_bytes() const {
  struct stat status{};
  if (fstat(fileno(stream_.get()), &status) != 0 || !S_ISREG(status.st_mode)) return std::nullopt;
  return status.st_size;
}

std::string File::read(size_t count) {
  constexpr size_t kStepBytes = size_t{1} << 20;
  std::string bytes;
  while (bytes.size() < count && std::feof(stream_.get()) == 0) {
    const size_t had = bytes.size();
    bytes.resize(std::min(count, had + kStepBytes));
    bytes.resize(had + std::fread(&bytes[had], 1, bytes.size() - had, stream_.get()));
    if (std::ferror(stream_.get()) != 0) fail("read");
  }
  bytes_read_ += bytes.size();
  return bytes;
}

std::string File::read_line(size_t max_bytes) {
  std::string line;
  for (int byte = 0; byte != '\n' && line.size() < max_bytes;) {
    byte = getc_unlocked(stream_.get());
    if (byte == EOF) break;
    line += static_cast<char>(byte);
  }
  if (std::ferror(stream_.get()) != 0) fail("read");
  bytes_read_ += line.size();
  return line;
}

void File::rewind() {
  flush();
  if (std::fseek(stream_.get(), 0, SEEK_SET) != 0) fail("read");
}

void File::write(std::string_view bytes) {
  if (std::fwrite(bytes.data(), 1, bytes.size(), stream_.get()) != bytes.size()) fail("write");
}

void File::flush() {
  if (std::fflush(stream_.get()) != 0) fail("write");
}

void File::sync() {
  flush();
  if (fsync(fileno(stream_.get())) != 0) fail("write");
}

void File::fail(std::string_view action) const {
  throw Failure("cannot {} {}: {}", action, name_, std::strerror(errno));
}

// A signal runs no destructor. Once the file is renamed, nothing has this name.
static void remove_if_interrupted(const std::string& path) {
  static char doomed[PATH_MAX];
  path.copy(doomed, sizeof doomed - 1);
  for (const int number : {SIGINT, SIGTERM, SIGHUP}) {
    const auto before = std::signal(number, [](int received) {
      unlink(doomed);
      std::signal(received, SIG_DFL);
      std::raise(received);
    });
    if (before == SIG_IGN) std::signal(number, SIG_IGN);  // as under nohup
  }
}

Replacement::Replacement(const std::string& path) : path_(path) {
  if (path == "-") return;
  if (struct stat status{}; stat(path.c_str(), &status) == 0 && !S_ISREG(status.st_mode)) {
    file_ = File::open(path, "wb");
    return;
  }
  if (char target[PATH_MAX]; realpath(path.c_str(), target) != nullptr) path_ = target;
  draft_path_ = path_ + ".partial-XXXXXX";
  file_ = File::create_unique(draft_path_, path);
  remove_if_interrupted(draft_path_);
}

Replacement::~Replacement() {
  if (!draft_path_.empty()) unlink(draft_path_.c_str());
}

void Replacement::keep_old_as(const std::string& suffix) {
  if (draft_path_.empty() || access(path_.c_str(), F_OK) != 0) return;
  file_.sync();
  std::string kept = path_ + suffix;
  for (int number = 2; access(kept.c_str(), F_OK) == 0; ++number) {
    kept = fmt::format("{}{}-{}", path_, suffix, number);
  }
  if (std::rename(path_.c_str(), kept.c_str()) != 0) {
    throw Failure("cannot write {}: {}", kept, std::strerror(errno));
  }
  tell("the old file is kept as " + kept);
}

void Replacement::commit() {
  if (draft_path_.empty()) return file_.flush();
  file_.sync();
  if (std::rename(draft_path_.c_str(), path_.c_str()) != 0) {
    throw Failure("cannot write {}: {}", file_.name(), std::strerror(errno));
  }
  draft_path_.clear();
}

void hold_standard_descriptors() {
  for (const int fd : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    // Opened the wrong way round, so that using it still fails.
    if (fcntl(fd, F_GETFD) < 0) open("/dev/null", fd == STDIN_FILENO ? O_WRONLY : O_RDONLY);
  }
}

}  // namespace larder::ctl
