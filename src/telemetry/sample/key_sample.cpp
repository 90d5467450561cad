#include "telemetry/sample/key_sample.hpp"

#include <algorithm>
#include <utility>

#include "memory/compression/kind.hpp"
#include "telemetry/counters.hpp"

namespace larder::telemetry {
namespace {

using protocol::Outcome;
using protocol::Verb;

// Over all queues, and in each at least.
constexpr size_t kQueuedEvents = 512;
constexpr size_t kLeastQueuedEvents = 64;
// The items of an earlier run can be evicted in any number, without a store.
constexpr size_t kMostEvictions = 2048;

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
    : clock_(clock),
      ranker_(options.seed),
      queues_(options.workers),
      queue_events_(std::max(kQueuedEvents / options.workers, kLeastQueuedEvents)),
      follower_(options),
      chore_("larder-sample", [this] {
        const std::lock_guard lock(follower_mutex_);
        catch_up();
        return std::chrono::seconds(1);
      }) {}

void KeySample::saw_request(const protocol::Request& request, const protocol::Reply& reply,
                            Moment moment, bool uploads_noise) {
  const auto is_noise = [&] {
    return request.detached_bytes != 0 ? uploads_noise
                                       : memory::kind_of(request.value) == memory::Kind::kNoise;
  };
  const SampledKey key = ranker_.identify(request.key);
  tell_events(request, reply, moment, [&](KeyEvent::Kind kind, size_t bytes, int64_t expires_at) {
    record_and_keep_pace({.key = key,
                          .at = static_cast<uint32_t>(moment.now),
                          .bytes = static_cast<uint32_t>(bytes),
                          .expires_at = static_cast<uint32_t>(expires_at),
                          .kind = kind,
                          .reserve = static_cast<uint8_t>(reserves_.number_of(request.key)),
                          .is_noise = kind == KeyEvent::kStore && is_noise(),
                          .name = std::string(kind == KeyEvent::kMiss ? request.key : "")});
  });
}

// The engine may hold a lock, so this never does the follower's work.
void KeySample::saw_eviction(std::string_view key, const larder_item& item) {
  if (ranker_.rank(key) >= limit()) return;
  record({.key = ranker_.identify(key),
          .at = static_cast<uint32_t>(clock_.now()),
          .bytes = static_cast<uint32_t>(key.size() + item.value_bytes),
          .kind = KeyEvent::kEviction});
}

void KeySample::count_read(std::string_view key, bool is_hit, uint64_t weight) {
  record_and_keep_pace({.bytes = static_cast<uint32_t>(weight),
                        .kind = is_hit ? KeyEvent::kCountedHit : KeyEvent::kCountedMiss,
                        .name = std::string(key)});
}

// Threads take the queues in turn. One of the engine's, which evicts too, shares with a worker.
size_t KeySample::record(KeyEvent event) {
  static std::atomic<size_t> threads{0};
  thread_local const size_t thread = threads++;
  Queue& queue = queues_[thread % queues_.size()];
  std::unique_lock lock(queue.mutex);
  if (event.kind == KeyEvent::kEviction && queue.events.size() >= kMostEvictions) return 0;
  event.number = recorded_++;
  queue.events.push_back(std::move(event));
  const size_t count = queue.events.size();
  lock.unlock();
  if (count == queue_events_ / 2) chore_.wake();
  return count;
}

// A lost event would leave its key's history wrong. So if the thread falls behind, the worker
// helps.
void KeySample::record_and_keep_pace(KeyEvent event) {
  if (record(std::move(event)) < queue_events_) return;
  const std::lock_guard lock(follower_mutex_);
  catch_up();
}

// A key may be missed on one worker and stored on another, so the events are put in order. One is
// numbered under its queue's lock, so all before `end` are found. Later ones wait in `gathered_`.
void KeySample::catch_up() {
  const int64_t now = clock_.now();  // first, or a period could begin before earlier events
  const uint64_t end = recorded_;
  const uint64_t count = end - std::exchange(followed_, end);
  for (Queue& queue : queues_) {
    const std::lock_guard lock(queue.mutex);
    std::ranges::move(queue.events, std::back_inserter(gathered_));
    queue.events.clear();
  }
  if (!std::ranges::is_sorted(gathered_, {}, &KeyEvent::number)) {
    std::ranges::sort(gathered_, {}, &KeyEvent::number);
  }
  follower_.follow(std::span(gathered_).first(count));
  gathered_.erase(gathered_.begin(), gathered_.begin() + static_cast<ptrdiff_t>(count));

  if (now - period_began_at_ >= kPeriodSeconds) {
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

void KeySample::begin_sizing(std::vector<memory::Reserve> reserves) {
  const std::lock_guard lock(follower_mutex_);
  reserves_ = memory::Reserves(std::move(reserves));
  follower_.begin_sizing(reserves_);
}

void KeySample::resize(uint64_t memory_bytes) {
  const std::lock_guard lock(follower_mutex_);
  follower_.resize(memory_bytes);
  restart_periods();
}

void KeySample::set_footprint(const memory::Footprint& footprint) {
  const std::lock_guard lock(follower_mutex_);
  follower_.set_footprint(footprint);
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
