#include "held_keys.hpp"

#include <algorithm>
#include <set>

namespace larder::postgres {
namespace {

using KeySet = std::set<std::string, std::less<>>;

constexpr Duration kLookInterval = std::chrono::milliseconds(20);

KeySet find_held(Transactor& transactor, const KeySet& keys) {
  Array array(Array::kBytea);
  for (const std::string& key : keys) array.add(key);
  transactor.begin(transactor.fresh_deadline());
  transactor.queue(sql::kSetInput, {array.bytes()});
  transactor.queue(sql::kFindLocked, {array.bytes()});
  transactor.queue(sql::kFindInserted);
  transactor.queue(sql::kOutput);
  const std::vector<Rows> results = transactor.roll_back();
  KeySet held;
  for (const Rows* rows : {&results[1], &results[3]}) {
    for (int row = 0; row < rows->count(); ++row) held.emplace(rows->bytes(row, 0));
  }
  return held;
}

}  // namespace

bool HeldKeys::look_at(Transactor& transactor, std::span<const Job> jobs) {
  KeySet keys;
  for (const Job& job : jobs) {
    for (const larder_op* op : job.run()) {
      if (op->kind != LARDER_OP_GET) keys.emplace(key_of(*op));
    }
  }
  const KeySet held = find_held(transactor, keys);
  const Time now = steady_now();
  const std::lock_guard lock(mutex_);
  if (wanted_at_.empty()) next_look_at_ = now + kLookInterval;
  for (const std::string& key : held) wanted_at_[key] = now;
  return !held.empty();
}

Time HeldKeys::next_look_at() const {
  const std::lock_guard lock(mutex_);
  return wanted_at_.empty() ? Time::max() : next_look_at_;
}

void HeldKeys::look_again(Transactor& transactor) {
  const Time started_at = steady_now();
  const Duration timeout = transactor.shared().settings.timeout;
  KeySet keys;
  {
    const std::lock_guard lock(mutex_);
    if (wanted_at_.empty() || started_at < next_look_at_) return;
    next_look_at_ = started_at + transactor.long_lock_wait();  // in case this look fails
    std::erase_if(wanted_at_, [&](const auto& key) { return key.second + timeout < started_at; });
    for (const auto& [key, _] : wanted_at_) keys.insert(key);
  }
  const KeySet held = find_held(transactor, keys);
  const Time now = steady_now();
  std::unique_lock lock(mutex_);
  // However many keys there are, looking takes a fifth of one writer's time at most.
  next_look_at_ = now + std::max(kLookInterval, 4 * (now - started_at));
  for (const std::string& key : keys) {
    if (!held.contains(key)) wanted_at_.erase(key);
  }
  lock.unlock();
  recall_freed();
}

void HeldKeys::divert(std::vector<Job>& group) {
  {
    const std::lock_guard lock(mutex_);
    if (wanted_at_.empty()) return;
    for (Job& job : group) route(job);
  }
  std::erase_if(group, [this](const Job& job) {
    if (job.lane != kWriteLane) queue_.resubmit(job);
    return job.lane != kWriteLane;
  });
}

void HeldKeys::route(Job& job) {
  const auto run = job.run();
  const auto held = std::ranges::find_if(run, [this](const larder_op* op) {
    return op->kind != LARDER_OP_GET && wanted_at_.contains(key_of(*op));
  });
  if (held == run.end()) return;
  if (held != run.begin()) return job.limit_run(held - run.begin());
  const std::string_view key = job.first_key();
  const auto other = std::ranges::find_if(run, [&](auto* op) { return key_of(*op) != key; });
  job.limit_run(other - run.begin());
  job.lane = kHeldLane;
  wanted_at_.find(key)->second = steady_now();
}

void HeldKeys::recall_freed() {
  const auto is_free = [this](const Job& job) {
    const std::lock_guard lock(mutex_);
    return !wanted_at_.contains(job.first_key());
  };
  for (Job& job : queue_.backlog(kHeldLane).take_if(is_free)) {
    job.lane = kWriteLane;
    queue_.resubmit(job);
  }
}

void HeldKeys::forget(std::string_view key) {
  const std::lock_guard lock(mutex_);
  wanted_at_.erase(std::string(key));
}

}  // namespace larder::postgres
