#include "disk/ledger.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <xxhash.h>

#include <array>
#include <cerrno>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>

#include "disk/fault.hpp"

namespace larder::disk {
namespace {

constexpr unsigned kFormat = 1;
constexpr size_t kSectorBytes = 512;
// Each lease costs a sync, and a restart skips what is left of one.
constexpr uint64_t kSequenceLease = 1 << 24;

// Each new directory is synced into its parent, or a power cut could take it and all it holds.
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

}  // namespace

Ledger::Ledger(const std::string& path, std::string engine_name)
    : engine_name_(std::move(engine_name)) {
  open_directory(path);
  try {
    const File file = directory_.try_open(kFileName, O_RDONLY);
    if (!file.is_open() && errno != ENOENT) throw Fault::of_errno("open", kFileName);
    // An empty file is left by a crash during the first start.
    const std::string text = file.is_open() ? file.read(kSectorBytes, kFileName) : "";
    text.empty() ? create() : load(text);
  } catch (const Fault& fault) {
    refuse(fault.what());
  }
}

void Ledger::refuse(const std::string& reason) const {
  throw std::runtime_error("cannot use " + path_ + ": " + reason);
}

void Ledger::open_directory(const std::string& path) {
  make_directories(path);
  const std::unique_ptr<char, decltype(&std::free)> absolute(realpath(path.c_str(), nullptr),
                                                             std::free);
  if (absolute) directory_ = File(open(absolute.get(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!directory_.is_open()) throw Fault::of_errno("open the directory", path);
  path_ = absolute.get();
  if (flock(directory_.descriptor(), LOCK_EX | LOCK_NB) == 0) return;
  if (errno == EWOULDBLOCK) refuse("it is locked by another server");
  throw Fault::of_errno("lock", path_);
}

void Ledger::create() {
  Listing listing(directory_);
  while (const auto name = listing.next()) {
    if (is_reserved(*name)) continue;
    refuse("it holds other files, such as '" + escaped(*name) + "', and no " + kFileName +
           " file to show that they are Larder's; give an empty or new directory");
  }
  const File file = directory_.open(kFileName, O_WRONLY | O_CREAT);
  file.write(text_of(state_), kFileName);
  file.sync(kFileName);
  directory_.sync(path_);
}

void Ledger::load(const std::string& text) {
  std::array<char, 32> engine{};
  unsigned format = 0;
  const int fields =
      std::sscanf(text.c_str(),
                  "larder %31s format %9u generation %20" SCNu64 " flush_at %20" SCNd64
                  " evicted_below %20" SCNu64 " sequence_limit %20" SCNu64,
                  engine.data(), &format, &state_.generation, &state_.flush_at,
                  &state_.evicted_below, &state_.sequence_limit);
  if (fields >= 2 && engine.data() != engine_name_) {
    refuse("it belongs to the " + escaped(engine.data()) + " engine");
  }
  if (format > kFormat) {
    refuse("it has format " + std::to_string(format) + ", and this release reads up to format " +
           std::to_string(kFormat));
  }
  if (text != text_of(state_)) refuse(std::string("its ") + kFileName + " file is damaged");
  next_sequence_ = sequence_limit_ = state_.sequence_limit;
  saved_generation_ = state_.generation;
}

std::string Ledger::text_of(const State& state) const {
  std::array<char, kSectorBytes> text{};
  const size_t bytes =
      std::snprintf(text.data(), text.size(),
                    "larder %s format %u\ngeneration %020" PRIu64 "\nflush_at %020" PRId64
                    "\nevicted_below %020" PRIu64 "\nsequence_limit %020" PRIu64 "\n",
                    engine_name_.c_str(), kFormat, state.generation, state.flush_at,
                    state.evicted_below, state.sequence_limit);
  std::snprintf(&text[bytes], text.size() - bytes, "checksum %016" PRIx64 "\n",
                XXH3_64bits(text.data(), bytes));
  return text.data();
}

template <typename Edit>
void Ledger::update(Edit edit) {
  const std::lock_guard file_lock(file_mutex_);
  const File file = directory_.open(kFileName, O_WRONLY);
  std::unique_lock lock(state_mutex_);
  State before;
  State after;
  // A delayed flush may take effect during the write. Once seen, it cannot be undone.
  do {
    before = after = state_;
    lock.unlock();
    edit(after);
    file.write(text_of(after), kFileName);
    try {
      file.sync(kFileName);
    } catch (const Fault&) {
      file.write(text_of(before), kFileName);
      throw;
    }
    lock.lock();
  } while (state_.generation != before.generation);
  state_ = after;
  saved_generation_ = after.generation;
}

Horizon Ledger::horizon(int64_t now) {
  const std::lock_guard lock(state_mutex_);
  if (larder_is_expired(state_.flush_at, now) != 0) {
    ++state_.generation;
    state_.flush_at = 0;
  }
  return {now, state_.generation, state_.evicted_below};
}

void Ledger::settle() {
  if (const std::lock_guard lock(state_mutex_); saved_generation_ == state_.generation) return;
  update([](State&) {});
}

uint64_t Ledger::next_sequence() {
  if (next_sequence_ == sequence_limit_) {
    update([this](State& state) { state.sequence_limit = sequence_limit_ + kSequenceLease; });
    sequence_limit_ += kSequenceLease;
  }
  return next_sequence_++;
}

void Ledger::flush(int64_t at, int64_t now) {
  horizon(now);  // a flush whose time has come is past cancelling
  update([=](State& state) {
    state.flush_at = at > now ? at : 0;
    if (at <= now) ++state.generation;
  });
}

void Ledger::evict_below(uint64_t sequence) {
  update([=](State& state) { state.evicted_below = std::max(state.evicted_below, sequence); });
}

}  // namespace larder::disk
