#include "memory/compression/compressor.hpp"

#include <ctime>
#include <mutex>

namespace larder::memory {
namespace {

// Without evictions, a delete must make room for a value of the same size, which a compressed one
// would not.
bool suits(const larder_host& host) {
  return host.memory_bytes >= Footprint::kLeastCompressedMemoryBytes && host.may_evict != 0;
}

uint64_t thread_cpu_ns() {
  timespec time{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return time.tv_sec * uint64_t{1'000'000'000} + time.tv_nsec;
}

// A value is copied whole, and expanded under its shard's lock. Without evictions there may be no
// blocks to expand it into.
size_t most_value_bytes(const larder_host& host, size_t limit_bytes) {
  if (host.may_evict == 0) return Blob::kLeastValueBytes - 1;
  return std::clamp<size_t>(limit_bytes / 128, 1 << 20, Record::kMaxCompressibleBytes);
}

}  // namespace

Compressor::Compressor(Commons& commons, const Shards& shards, Reclaimer& reclaimer, Mode mode)
    : commons_(commons),
      shards_(shards),
      reclaimer_(reclaimer),
      mode_(mode == Mode::kWhenShort && !suits(commons.host) ? Mode::kOff : mode),
      encoder_(commons.dictionaries) {
  encoder_.fit(commons.host.memory_bytes);
}

bool Compressor::is_on_alert() const {
  return mode_ != Mode::kOff && commons_.arena.used_blocks() > commons_.arena.limit_blocks() / 2;
}

std::chrono::milliseconds Compressor::rest() const {
  return std::chrono::milliseconds(mode_ == Mode::kAlways ? 1 : is_on_alert() ? 10 : 100);
}

// It starts before the memory is full, so that steady writes need evict nothing.
bool Compressor::is_needed(int64_t now) {
  if (mode_ != Mode::kWhenShort) return mode_ == Mode::kAlways;
  const uint64_t choices = reclaimer_.choices();
  ++steps_since_eviction_;
  if (std::exchange(choices_, choices) != choices) {
    steps_since_eviction_ = 0;
    evicts_until_.set(now + 1);
  }
  return is_on_alert() && (now <= evicts_until_.get() || holds_sixteenths(13));
}

bool Compressor::holds_sixteenths(unsigned count) const {
  constexpr uint64_t kIndexBytesPerItem = 9;
  const Shards::Totals held = shards_.totals();
  return held.bytes + kIndexBytesPerItem * held.items >= limit_bytes() / 16 * count;
}

// Of each shard.
size_t Compressor::window_bytes() const {
  constexpr size_t kMostWindowBytes = 64 << 20;
  if (mode_ == Mode::kAlways) return 0;
  return std::min(limit_bytes() / 32 / shards_.size(), kMostWindowBytes);
}

// What a bulk writer may add before it asks again: nothing while the memory is nearly full of what
// has yet to be compressed. In a cache that evicts anyway, waiting would save little.
uint64_t Compressor::headroom_bytes(int64_t now) const {
  constexpr size_t kMostBytes = 16 << 20;
  const auto has_work = [&](const auto& shard) {
    const std::lock_guard lock(*shard);
    return shard->items().log().backlog().has_older(window_bytes());
  };
  const bool is_behind =
      holds_sixteenths(14) && now > evicts_until_.get() && std::ranges::any_of(shards_, has_work);
  return is_behind ? 0 : std::min(limit_bytes() / 64, kMostBytes);
}

bool Compressor::forecast(Time time) {
  if (!forecast_.is_due(time.now)) return false;
  const uint64_t started_ns = thread_cpu_ns();
  forecast_.look(time, mode_ != Mode::kOff ? most_value_bytes(commons_.host, limit_bytes()) : 0);
  if (memory_bytes() > memory_bytes_.get()) settle_accounts(time);
  encoder_.learn();
  settle_accounts(time);
  cpu_ns_ += thread_cpu_ns() - started_ns;
  return true;
}

bool Compressor::step(Time time, bool spares_new) {
  if (time.now != settled_at_ || commons_.flushes != flushes_) settle_accounts(time);
  if (!is_needed(time.now)) return forecast(time);
  forecast(time);
  const uint64_t started_ns = thread_cpu_ns();
  bool worked = false;
  for (size_t shard = 0; shard < shards_.size(); ++shard) {
    worked |= step_in(shard, time, spares_new ? window_bytes() : 0);
    parcel_.clear();
  }
  if (worked) cpu_ns_ += thread_cpu_ns() - started_ns;
  return worked;
}

bool Compressor::step_in(size_t shard_number, Time time, size_t window_bytes) {
  Visit visit(time);
  Shard& shard = visit.enter(shards_[shard_number]);
  Log& log = shard.items().log();
  // Nothing that was learnt before a flush may serve the items that come after it.
  if (commons_.flushes != flushes_) return true;
  const Segment* segment = log.take(window_bytes);
  for (; segment != nullptr && backoffs_[segment->stream].left != 0;
       segment = log.take(window_bytes)) {
    --backoffs_[segment->stream].left;
    encoder_.note_skipped(kBlockBytes);
    shard.packer().pass_over(segment->used_bytes);
  }
  if (segment == nullptr) return false;
  Backoff& backoff = backoffs_[segment->stream];
  constexpr uint64_t kHastySteps = 64;
  const bool is_behind =
      steps_since_eviction_ < kHastySteps && log.backlog().is_older(segment, 3 * window_bytes);
  shard.packer().gather(parcel_, most_value_bytes(commons_.host, limit_bytes()), time);
  visit.leave();
  if (memory_bytes() > memory_bytes_.get()) settle_accounts(time);
  if (parcel_.held_bytes == 0 && parcel_.is_cut_short) return true;

  const bool pays = compress_parcel(is_behind ? Search::kHasty : Search::kThorough);
  // A dictionary may yet make it pay, unless the sample is of a few that merely looked like text.
  const bool is_learning = encoder_.take_sampled_bytes() > parcel_.values.size() / 32;
  if (pays || is_learning) {
    backoff = {};
  } else if (parcel_.values.size() > parcel_.held_bytes / 2) {
    constexpr unsigned kLongestPause = 63;
    backoff.left = std::exchange(backoff.pause, std::min(2 * backoff.pause + 1, kLongestPause));
  }
  const bool is_done = pays && commit(shard_number, time);
  if (!is_done) visit.enter(shard).packer().pass_over(parcel_.end);
  visit.leave();
  if (memory_bytes() > memory_bytes_.get()) settle_accounts(time);
  encoder_.learn();
  if (memory_bytes() > memory_bytes_.get()) settle_accounts(time);
  return true;
}

// Whether that saves enough to be worth moving all that lies in the stretch.
bool Compressor::compress_parcel(Search search) {
  size_t saved_bytes = 0;
  for (Parcel::Entry& entry : parcel_.entries) {
    entry.frames_at = parcel_.frames.size();
    const auto dictionary =
        encoder_.compress(entry.tenant, parcel_.value_of(entry), search, parcel_.frames);
    const size_t bytes = parcel_.frames.size() - entry.frames_at;
    if (dictionary && bytes + Record::kFieldBytes <= entry.value_bytes / 8 * 7) {
      entry.compression = {static_cast<uint32_t>(bytes), *dictionary};
      saved_bytes += entry.value_bytes - bytes - Record::kFieldBytes;
    } else {
      parcel_.frames.resize(entry.frames_at);
    }
  }
  return saved_bytes > parcel_.held_bytes / 16;
}

void Compressor::find_rooms(Time time) {
  for (Parcel::Entry& entry : parcel_.entries) {
    const std::string_view frames = parcel_.frames_of(entry);
    const size_t blob_bytes = Blob::share_of(frames.size());
    if (blob_bytes == 0) continue;
    entry.room = std::make_unique<Room>(commons_.arena, commons_.pins, frames.size(), false);
    if (reclaimer_.fill(*entry.room, time) == LARDER_OK) {
      entry.room->blob()->fill(frames.substr(frames.size() - blob_bytes));
    } else {
      entry.compression = {};
    }
  }
}

// False if no memory can be found for the results.
bool Compressor::commit(size_t shard, Time time) {
  find_rooms(time);
  for (Effort effort; !Visit(time).enter(shards_[shard]).packer().commit(parcel_, time);) {
    if (!reclaimer_.reclaim(shard, time, effort)) return false;
  }
  return true;
}

Encoder::Numbers Compressor::numbers_in_use() {
  Encoder::Numbers in_use;
  for (const auto& shard : shards_) {
    const std::lock_guard lock(*shard);
    for (size_t number = 0; number < in_use.size(); ++number) {
      if (shard->items().uses_dictionary(number)) in_use.set(number);
    }
  }
  return in_use;
}

std::vector<SavedDictionary> Compressor::dictionaries_in_use() {
  const Encoder::Numbers in_use = numbers_in_use();
  std::vector<SavedDictionary> saved;
  for (size_t number = 1; number < in_use.size(); ++number) {
    if (in_use[number]) saved.push_back(encoder_.describe(static_cast<uint8_t>(number)));
  }
  return saved;
}

bool Compressor::adopt(const SavedDictionary& saved) {
  return adopted_[saved.number] = mode_ != Mode::kOff && encoder_.adopt(saved);
}

bool Compressor::takes(size_t value_bytes) const {
  return mode_ != Mode::kOff && value_bytes <= most_value_bytes(commons_.host, limit_bytes());
}

// What it holds outside the arena, or is about to. A little room to work in comes on top of the
// limit, so that a glance at values that will not shrink costs no items.
size_t Compressor::memory_bytes() const {
  constexpr size_t kFreeBytes = 768 << 10;
  const size_t work_bytes = encoder_.learning_bytes() + 2 * parcel_.afforded_bytes;
  const size_t bytes = encoder_.lasting_bytes() + work_bytes - std::min(work_bytes, kFreeBytes);
  return bytes / kBlockBytes * kBlockBytes;
}

// Frees the dictionaries that no item needs, and takes what is left out of the memory limit.
void Compressor::settle_accounts(Time time) {
  settled_at_ = time.now;
  if (const uint64_t flushes = commons_.flushes; std::exchange(flushes_, flushes) != flushes) {
    encoder_.forget();
    parcel_.afforded_bytes = Parcel::kFreeValueBytes;
    backoffs_ = {};
  }
  encoder_.fit(limit_bytes() + memory_bytes_.get());
  if (encoder_.dictionary_count() != 0) encoder_.free_dictionaries_but(numbers_in_use() | adopted_);
  dictionary_count_.set(encoder_.dictionary_count());
  const size_t bytes = memory_bytes();
  if (bytes == memory_bytes_.get()) return;
  memory_bytes_.set(bytes);
  commons_.arena.set_overhead(bytes / kBlockBytes);
  // At once, so that the process does not grow by what is about to be used.
  for (size_t steps = 0; steps < 2 * bytes / kBlockBytes && reclaimer_.tidy(time); ++steps) {
  }
}

void Compressor::report(Batch batch) const {
  batch.emit_stat("compression_enabled", mode_ != Mode::kOff ? 1U : 0U);
  batch.emit_stat("compression_dictionaries", dictionary_count_.get());
  batch.emit_stat("compression_dictionary_bytes", memory_bytes_.get());
  batch.emit_stat("compression_cpu_us", cpu_ns_.get() / 1000);
  if (mode_ != Mode::kOff) batch.emit_stat("headroom_bytes", headroom_bytes(batch.now()));
}

void Compressor::report_footprint(Batch batch) const {
  forecast_.report(batch);
  batch.emit_stat(Footprint::kFixedStat, memory_bytes_.get());
}

}  // namespace larder::memory
