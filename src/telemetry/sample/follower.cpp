// Spatial sampling, as in SHARDS (Waldspurger, Park, Garthwaite and Ahmad, FAST 2015): a key is
// followed in all that happens to it, or not at all.
#include "telemetry/sample/follower.hpp"

#include <algorithm>
#include <ctime>
#include <utility>

namespace larder::telemetry {
namespace {

// Of those that the cache holds. The rest of the history is for keys that have gone.
constexpr size_t kMostHeldKeys = 3072;
constexpr double kNeededKeys = 2048;
constexpr uint64_t kAlwaysAffordable = SampledKey::kRanks / 1024;
constexpr uint64_t kLeastLimit = 16;
// Of each worker's time.
constexpr double kCpuShare = 0.005;
// Many times the usual. A thread's clock may also count time for which a virtual machine stood
// still.
constexpr double kMostSecondsPerEvent = 20e-6;

double read_seconds(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) / 1e9;
}

uint64_t a_step_below(uint64_t limit) {
  return std::max(limit / 8 * 7, kLeastLimit);
}

}  // namespace

bool Follower::Allowance::spend(double cpu_s) {
  const double now_s = read_seconds(CLOCK_MONOTONIC);
  left_s_ = std::min(left_s_ + (now_s - std::exchange(at_s_, now_s)) * share_, reserve_s_) - cpu_s;
  if (left_s_ >= 0) return true;
  left_s_ = reserve_s_ / 100;
  return false;
}

Follower::Follower(const Options& options)
    : count_reads_(options.count_reads),
      memory_bytes_(options.memory_bytes),
      for_need_(kCpuShare * options.workers, 3),
      for_luxury_(kCpuShare * options.workers / 2, 0.1),
      misses_(options.delimiter) {}

void Follower::follow(std::span<const KeyEvent> events) {
  if (events.empty()) return;
  const double began_s = read_seconds(CLOCK_THREAD_CPUTIME_ID);
  for (const KeyEvent& event : events) {
    advance_to(event.at);
    event.kind >= KeyEvent::kCountedHit ? count_read(event) : follow(event);
  }
  const double cpu_s = std::min(read_seconds(CLOCK_THREAD_CPUTIME_ID) - began_s,
                                kMostSecondsPerEvent * static_cast<double>(events.size()));
  Allowance& allowance = limit_ > needed_limit() ? for_luxury_ : for_need_;
  if (!allowance.spend(cpu_s)) narrow(a_step_below(limit_), remembered_limit_);
}

// So that a full cache holds kNeededKeys of the sample.
uint64_t Follower::needed_limit() const {
  const double item_bytes = static_cast<double>(history_.held_bytes()) /
                            static_cast<double>(std::max<size_t>(history_.held_keys(), 1));
  const double share = std::min(kNeededKeys * item_bytes / static_cast<double>(memory_bytes_), 1.0);
  return std::max(static_cast<uint64_t>(share * 0x1p32), kAlwaysAffordable);
}

void Follower::advance_to(uint32_t now) {
  if (now <= now_) return;
  now_ = now;
  if (delayed_flush_ && delayed_flush_->expires_at <= now) {
    history_.age(delayed_flush_->expires_at);
    follow(KeyEvent(*delayed_flush_));
  }
  history_.age(now);
  fit_sizing();
}

void Follower::count_read(const KeyEvent& event) {
  const double reads = event.bytes;
  misses_.add(event.name,
              {.reads = reads, .misses = event.kind == KeyEvent::kCountedMiss ? reads : 0});
}

void Follower::follow(const KeyEvent& event) {
  if (event.kind == KeyEvent::kFlush) {
    delayed_flush_ = event.expires_at > now_ ? std::optional(event) : std::nullopt;
    if (delayed_flush_) return;
  }
  if (history_.held_keys() >= kMostHeldKeys) narrow(a_step_below(limit_), remembered_limit_);
  while (history_.is_full()) {
    const bool must_shrink = remembered_limit_ <= kLeastLimit || limit_ > 2 * needed_limit();
    narrow(must_shrink ? limit_ / 8 * 7 : limit_, remembered_limit_ / 8 * 7);
  }
  if (event.key.rank >= limit_ && event.kind != KeyEvent::kFlush) return;

  const bool is_refill = take_recent_miss(event);
  const History::Entry* entry = history_.find(event.key, event.at);
  if (event.kind == KeyEvent::kMiss && event.key.rank < remembered_limit_)
    explain_miss(entry, event.name);
  if (sizing_ && event.kind == KeyEvent::kEviction) {
    sizing_->saw_eviction(history_, entry);
  } else if (sizing_) {
    sizing_->follow(event, entry, is_refill);
  }
  history_.apply(event, is_refill);
}

// Whether this is a store of a key that has just been missed.
bool Follower::take_recent_miss(const KeyEvent& event) {
  uint32_t& print = recent_misses_[event.key.print / 2 % recent_misses_.size()];
  if (event.kind == KeyEvent::kMiss) print = event.key.print;
  if (event.kind != KeyEvent::kStore || print != event.key.print) return false;
  print = 0;
  return true;
}

void Follower::explain_miss(const History::Entry* entry, std::string_view name) {
  const auto cause =
      static_cast<size_t>(entry != nullptr ? entry->cause_of_miss() : Cause::kNeverStored);
  const double weight = SampledKey::weight_under(remembered_limit_);
  ReadCounts counts{.explained = 1};
  counts.causes[cause] = weight;
  misses_.add(name, counts);
  totals_.misses[cause] += weight;
  const Absence absence = entry != nullptr ? entry->absence() : Absence::kUnexplained;
  if (absence == Absence::kExpired) totals_.get_expired += weight;
  if (absence == Absence::kFlushed) totals_.get_flushed += weight;
}

void Follower::narrow(uint64_t limit, uint64_t remembered_limit) {
  limit_ = std::max<uint64_t>(limit, 1);
  remembered_limit_ = std::min(remembered_limit, limit_);
  history_.narrow(limit_, remembered_limit_);
  fit_sizing();
}

void Follower::fit_sizing() {
  if (sizing_) sizing_->fit(history_, {limit_, remembered_limit_}, now_);
}

void Follower::begin_sizing(const memory::Reserves& reserves) {
  sizing_.emplace(memory_bytes_, reserves);
  fit_sizing();
}

void Follower::resize(uint64_t memory_bytes) {
  memory_bytes_ = memory_bytes;
  sizing_->resize(memory_bytes);
}

// The keys that join have no past, so their misses are explained only from the next period on.
void Follower::begin_period() {
  misses_.begin_period();
  if (history_.size() < History::kMostKeys / 2) {
    remembered_limit_ = std::min(std::max(2 * remembered_limit_, kLeastLimit), limit_);
  }
  const bool has_time = for_need_.spend(0) && for_need_.is_ample();
  if (has_time && history_.held_keys() < kMostHeldKeys / 2) {
    limit_ = std::min(2 * limit_, SampledKey::kRanks);
  }
  if (sizing_) sizing_->begin_period(count_reads_());
  fit_sizing();
}

void Follower::forget_periods() {
  for (int period = 0; period < 2; ++period) {
    misses_.begin_period();
    if (sizing_) sizing_->begin_period(count_reads_());
  }
}

Absence Follower::explain_absence(SampledKey key, uint32_t now) {
  advance_to(now);
  const History::Entry* entry = history_.find(key, now);
  return entry != nullptr ? entry->absence() : Absence::kUnexplained;
}

}  // namespace larder::telemetry
