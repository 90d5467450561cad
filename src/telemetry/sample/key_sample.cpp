#include "telemetry/sample/key_sample.hpp"

#include "telemetry/counters.hpp"

namespace larder::telemetry {
namespace {

using protocol::Outcome;
using protocol::Verb;

constexpr size_t kWakingBytes = 8 << 10;
constexpr size_t kMostQueuedBytes = 32 << 10;

// Calls `emit(kind, bytes, expires_at)` for each thing that the request did to its key.
template <typename Emit>
void tell_events(const protocol::Request& request, const protocol::Reply& reply, Moment moment,
                 Emit emit) {
  using enum KeyEvent::Kind;
  const bool is_done = reply.outcome == Outcome::kOk;
  const int64_t expires_at = protocol::expiry_time(request.ttl, moment);
  if (request.verb == Verb::kGet) {
    const Lookup lookup = lookup_of(request, reply);
    if (lookup == Lookup::kHit)
      emit(kHit, request.key.size() + reply.value_bytes, reply.expires_at);
    if (lookup == Lookup::kMiss) emit(kMiss, 0, 0);
    if (request.has_ttl && !is_error(reply.outcome)) emit(kTouch, 0, expires_at);
  } else if (request.verb == Verb::kDelete) {
    if (request.invalidates || request.empties) return;
    if (is_done) emit(kDeletion, 0, 0);
    if (reply.outcome == Outcome::kNotFound) emit(kVainDeletion, 0, 0);
  } else if (request.verb == Verb::kFlush) {
    if (is_done) emit(kFlush, 0, expires_at);
  } else if (!is_done) {
    if (is_store(request.verb) && is_error(reply.outcome)) emit(kRefusal, 0, 0);
  } else if (request.verb <= Verb::kReplace || reply.created) {
    emit(kStore, request.key.size() + request.value_bytes(),
         request.verb <= Verb::kReplace ? expires_at
                                        : protocol::expiry_time(request.create_ttl, moment));
  } else {
    emit(kAmendment, request.value_bytes(), 0);
    if (request.has_ttl && !is_store(request.verb)) emit(kTouch, 0, expires_at);
  }
}

}  // namespace

KeySample::KeySample(const Clock& clock, const Follower::Options& options)
    : clock_(clock), follower_(options), chore_("larder-sample", [this] {
        const std::lock_guard lock(follower_mutex_);
        catch_up();
        return std::chrono::seconds(1);
      }) {}

size_t KeySample::Queue::bytes() const {
  return events.size() * sizeof(KeyEvent) + names_of_misses.size() +
         reads.size() * sizeof(CountedRead) + names_of_reads.size();
}

void KeySample::saw_request(const protocol::Request& request, const protocol::Reply& reply,
                            Moment moment) {
  if (request.verb > Verb::kFlush) return;
  const SampledKey key = ranker_.identify(request.key);
  std::unique_lock lock(queue_mutex_);
  tell_events(request, reply, moment, [&](KeyEvent::Kind kind, size_t bytes, int64_t expires_at) {
    const std::string_view name = kind == KeyEvent::kMiss ? request.key : "";
    queue_.events.push_back({key, static_cast<uint32_t>(moment.now), static_cast<uint32_t>(bytes),
                             static_cast<uint32_t>(expires_at), kind,
                             static_cast<uint8_t>(name.size())});
    queue_.names_of_misses += name;
  });
  pace(std::move(lock));
}

// The engine may hold a lock, so this never does the follower's work. A key is evicted once for
// each store, so the queue is bounded all the same.
void KeySample::saw_eviction(std::string_view key, const larder_item& item) {
  if (ranker_.rank(key) >= limit()) return;
  const KeyEvent event{.key = ranker_.identify(key),
                       .at = static_cast<uint32_t>(clock_.now()),
                       .bytes = static_cast<uint32_t>(key.size() + item.value_bytes),
                       .kind = KeyEvent::kEviction};
  const std::lock_guard lock(queue_mutex_);
  // What was restored from an earlier run had no store in this one.
  if (queue_.bytes() < 4 * kMostQueuedBytes) queue_.events.push_back(event);
}

void KeySample::count_read(std::string_view key, bool is_hit, uint64_t weight) {
  std::unique_lock lock(queue_mutex_);
  queue_.reads.push_back({static_cast<uint32_t>(weight), static_cast<uint8_t>(key.size()), is_hit});
  queue_.names_of_reads += key;
  pace(std::move(lock));
}

// A lost event would leave its key's history wrong. So if the thread falls behind, the worker
// helps.
void KeySample::pace(std::unique_lock<std::mutex> queue_lock) {
  const size_t bytes = queue_.bytes();
  const bool must_wake = bytes >= kWakingBytes && !std::exchange(has_woken_, true);
  queue_lock.unlock();
  if (must_wake) chore_.wake();
  if (bytes < kMostQueuedBytes) return;
  const std::lock_guard lock(follower_mutex_);
  catch_up();
}

void KeySample::catch_up() {
  {
    const std::lock_guard lock(queue_mutex_);
    std::swap(queue_, taken_);
    has_woken_ = false;
  }
  follower_.follow(taken_.events, taken_.names_of_misses);
  std::string_view names = taken_.names_of_reads;
  for (const CountedRead& read : taken_.reads) {
    const double weight = read.weight;
    follower_.misses().add(names.substr(0, read.name_bytes),
                           {.reads = weight, .misses = read.is_hit ? 0 : weight});
    names.remove_prefix(read.name_bytes);
  }
  taken_.events.clear();
  taken_.names_of_misses.clear();
  taken_.reads.clear();
  taken_.names_of_reads.clear();

  if (const int64_t now = clock_.now(); now - period_began_at_ >= kPeriodSeconds) {
    last_period_began_at_ = std::exchange(period_began_at_, now);
    follower_.begin_period();
  }
  if (follower_.limit() != limit()) limit_.store(follower_.limit(), std::memory_order_relaxed);
}

Follower::Totals KeySample::totals() {
  return inspect([](Follower& follower, int64_t) { return follower.totals(); });
}

Absence KeySample::explain_absence(std::string_view key) {
  return inspect([&](Follower& follower, int64_t) {
    return follower.explain_absence(ranker_.identify(key), static_cast<uint32_t>(clock_.now()));
  });
}

void KeySample::size_for(uint64_t memory_bytes) {
  const std::lock_guard lock(follower_mutex_);
  follower_.size_for(memory_bytes);
  restart_periods();
}

void KeySample::reset_counts() {
  const std::lock_guard lock(follower_mutex_);
  restart_periods();
  follower_.reset_totals();
}

void KeySample::restart_periods() {
  catch_up();
  follower_.forget_periods();
  last_period_began_at_ = period_began_at_ = clock_.now();
}

}  // namespace larder::telemetry
