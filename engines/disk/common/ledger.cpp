#include "disk/common/ledger.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <chrono>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <random>

#include "disk/common/checksum.hpp"
#include "disk/common/fault.hpp"

namespace larder::disk {
namespace {

constexpr unsigned kFormat = 1;
constexpr size_t kSectorBytes = 512;
// Each lease costs a sync, and a restart skips what is left of one. They grow with use.
constexpr uint64_t kFirstLease = 1 << 16;
constexpr uint64_t kLargestLease = 1 << 24;

// The directory may be a restored copy, whose original went on to give out numbers. So a run starts
// at a number that has grown with the date, faster than writes can use numbers up. Where the date
// is of no help, a long and random jump has to do. Numbers stay below 2^53 until 2093.
uint64_t first_sequence_after(uint64_t limit) {
  using namespace std::chrono;
  constexpr int64_t kPerMicrosecond = 4;
  constexpr uint64_t kLeastJump = uint64_t{1} << 36;
  const auto age = duration_cast<microseconds>(system_clock::now() - sys_days(2025y / 1 / 1));
  const uint64_t by_date = std::max<int64_t>(age.count(), 0) * kPerMicrosecond;
  if (by_date >= limit) return by_date;
  std::random_device random;
  return limit + std::uniform_int_distribution<uint64_t>(kLeastJump, 2 * kLeastJump)(random);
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
  write_new(directory_, state_);
}

void Ledger::write_new(const File& directory, const State& state) const {
  const File file = directory.open(kFileName, O_WRONLY | O_CREAT);
  file.write(text_of(state), kFileName);
  file.sync(kFileName);
  directory.sync("the directory");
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
    const std::string known = text_of(state_);
    const bool is_flipped = text.ends_with(known.substr(known.rfind("checksum")));
    refuse("it has format " + std::to_string(format) + ", and this release reads up to format " +
           std::to_string(kFormat) +
           (is_flipped ? "; by its checksum, that number is damaged and not newer" : ""));
  }
  if (text != text_of(state_)) refuse(std::string("its ") + kFileName + " file is damaged");
  saved_ = state_;
  if (is_used()) first_sequence_ = first_sequence_after(state_.sequence_limit);
  next_sequence_ = sequence_limit_ = first_sequence_;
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
                checksum({text.data(), static_cast<size_t>(bytes)}));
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
  saved_ = state_ = after;
  is_flush_of_this_run_ |= after.flush_at != before.flush_at;
}

bool Ledger::is_used() {
  const std::lock_guard lock(state_mutex_);
  return state_.sequence_limit != State().sequence_limit;
}

Ledger::State Ledger::state(int64_t now) {
  const std::lock_guard lock(state_mutex_);
  if (larder_is_expired(state_.flush_at, now + lead_s_) != 0) {
    ++state_.generation;
    state_.flush_at = 0;
  }
  return state_;
}

void Ledger::set_lead(int64_t lead_s) {
  const std::lock_guard file_lock(file_mutex_);
  const std::lock_guard lock(state_mutex_);
  if (is_flush_of_this_run_ && state_.flush_at != 0) state_.flush_at += lead_s - lead_s_;
  lead_s_ = lead_s;
}

void Ledger::settle() {
  if (const std::lock_guard lock(state_mutex_); saved_ == state_) return;
  update([](State&) {});
}

uint64_t Ledger::next_sequence() {
  if (next_sequence_ == sequence_limit_) {
    const uint64_t lease = std::clamp(next_sequence_ - first_sequence_, kFirstLease, kLargestLease);
    update([&](State& next) { next.sequence_limit = sequence_limit_ + lease; });
    sequence_limit_ += lease;
  }
  return next_sequence_++;
}

void Ledger::flush(int64_t at, int64_t now) {
  state(now);  // a flush whose time has come is past cancelling
  update([&](State& next) {
    next.flush_at = at > now ? at + lead_s_ : 0;
    if (at <= now) ++next.generation;
  });
}

void Ledger::evict_below(uint64_t sequence, const Spared& spared) {
  update([&](State& next) {
    next.evicted_below = sequence;
    next.spared = spared;
  });
}

void Ledger::resume_sparing(std::vector<uint64_t> spared) {
  if (spared.empty()) return;
  const std::lock_guard lock(state_mutex_);
  saved_.spared = state_.spared = std::make_shared<const std::vector<uint64_t>>(std::move(spared));
}

}  // namespace larder::disk
