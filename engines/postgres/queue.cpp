#include "queue.hpp"

#include <algorithm>
#include <iterator>

namespace larder::postgres {
namespace {

// A group takes no further request once it has reached one of these.
constexpr size_t kGroupRequests = 128;
constexpr size_t kGroupOps = 2048;
constexpr size_t kGroupValueBytes = 8 << 20;

}  // namespace

void Queue::submit(Request request) {
  request.plan_run(steady_now() + shared_.settings.timeout);
  resubmit(request);
}

void Queue::resubmit(const Request& request) {
  Line& line = lines_[request.lane];
  std::unique_lock lock(mutex_);
  const char* refusal = reason_to_refuse(line);
  if (refusal == nullptr && is_overdue(request, steady_now())) refusal = cause::kTimedOut;
  if (refusal == nullptr) line.requests.push_back(request);
  const bool is_first = line.requests.size() == 1;
  lock.unlock();
  if (refusal != nullptr) return fail(request, refusal);
  if (is_first) line.has_requests.notify_one();
}

const char* Queue::reason_to_refuse(const Line& line) const {
  if (is_closed_) return cause::kStopping;
  if (line.outage != nullptr) return line.outage;
  return line.requests.size() >= shared_.settings.max_queued ? cause::kQueueFull : nullptr;
}

void Queue::go_on(Request request) {
  if (request.advance()) return submit(request);
  request.complete();
}

void Queue::fail(Request request, const char* cause) {
  request.forget_results();
  larder_op& op = *request.run().front();
  if (op.kind == LARDER_OP_STATS && op.key_bytes == 0) {
    // The counters matter most when the database fails.
    emit_stats(request.batch);
    op.status = LARDER_OK;
  } else {
    ++shared_.counters.failures;
  }
  request.give_up(cause);
  go_on(request);
}

std::vector<Request> Queue::take(Lane lane, Time until) {
  std::vector<Request> group = take_group(lane, until);
  if (lane != kWriteLane) return group;
  held_keys_.route(group);
  const auto is_held = [](const Request& request) { return request.lane == kHeldLane; };
  for (const Request& request : group) {
    if (is_held(request)) resubmit(request);
  }
  std::erase_if(group, is_held);
  return group;
}

std::vector<Request> Queue::take_group(Lane lane, Time until) {
  Line& line = lines_[lane];
  std::unique_lock lock(mutex_);
  line.has_requests.wait_until(lock, until, [&] { return is_closed_ || !line.requests.empty(); });
  if (lane == kHeldLane && !line.requests.empty()) {
    const std::string_view key = line.requests.front().first_key();
    std::ranges::stable_partition(line.requests,
                                  [&](const Request& other) { return other.first_key() == key; });
  }
  std::vector<Request> group;
  size_t ops = 0;
  size_t value_bytes = 0;
  while (!line.requests.empty() && group.size() < kGroupRequests && ops < kGroupOps &&
         value_bytes < kGroupValueBytes) {
    const Request& next = line.requests.front();
    const bool goes_alone = lane == kChoreLane || next.goes_alone;
    if (!group.empty()) {
      if (goes_alone || (lane == kHeldLane && next.first_key() != group[0].first_key())) break;
    }
    const Request& request = group.emplace_back(next);
    line.requests.pop_front();
    if (goes_alone) break;
    ops += request.count;
    value_bytes += request.value_bytes;
  }
  if (!line.requests.empty()) line.has_requests.notify_one();
  return group;
}

bool Queue::wait_for_request(Lane lane) {
  Line& line = lines_[lane];
  std::unique_lock lock(mutex_);
  line.has_requests.wait(lock, [&] { return is_closed_ || !line.requests.empty(); });
  return !is_closed_;
}

void Queue::recall_freed() {
  const auto is_free = [this](const Request& of) { return !held_keys_.contains(of.first_key()); };
  std::deque<Request>& waiting = lines_[kHeldLane].requests;
  std::unique_lock lock(mutex_);
  const auto rest = std::ranges::stable_partition(waiting, is_free).begin();
  std::vector<Request> freed(waiting.begin(), rest);
  waiting.erase(waiting.begin(), rest);
  lock.unlock();
  for (Request& request : freed) {
    request.lane = kWriteLane;
    resubmit(request);
  }
}

void Queue::fail_overdue() {
  const Time now = steady_now();
  for (Line& line : lines_) {
    std::unique_lock lock(mutex_);
    const char* cause = is_closed_ ? cause::kStopping : line.outage;
    const auto must_fail = [&](const Request& request) {
      return cause != nullptr || is_overdue(request, now);
    };
    std::vector<Request> failed;
    std::ranges::copy_if(line.requests, std::back_inserter(failed), must_fail);
    std::erase_if(line.requests, must_fail);
    lock.unlock();
    for (const Request& request : failed)
      fail(request, cause != nullptr ? cause : cause::kTimedOut);
  }
}

void Queue::note_connected(Lane lane) {
  const std::lock_guard lock(mutex_);
  ++lines_[lane].connections;
  lines_[lane].outage = nullptr;
}

void Queue::note_disconnected(Lane lane) {
  const std::lock_guard lock(mutex_);
  --lines_[lane].connections;
}

// The held lane's requests can do without it, since the writers keep looking at their keys.
void Queue::note_connect_failed(Lane lane, const char* cause) {
  const std::lock_guard lock(mutex_);
  if (lane != kHeldLane && lines_[lane].connections == 0) lines_[lane].outage = cause;
}

void Queue::close() {
  {
    const std::lock_guard lock(mutex_);
    is_closed_ = true;
  }
  fail_overdue();
  for (Line& line : lines_) line.has_requests.notify_all();
  on_close_.notify_all();
}

bool Queue::wait_for_close(std::chrono::milliseconds limit) {
  std::unique_lock lock(mutex_);
  if (is_closed_ || limit.count() == 0) return is_closed_;
  return on_close_.wait_for(lock, limit, [this] { return is_closed_; });
}

void Queue::emit_stats(Batch batch) {
  size_t connections = 0;
  size_t queued = 0;
  {
    const std::lock_guard lock(mutex_);
    for (const Line& line : lines_) {
      connections += line.connections;
      queued += line.requests.size();
    }
  }
  const Counters& counters = shared_.counters;
  batch.emit_stat("total_items", counters.items_stored);
  batch.emit_stat("reclaimed", counters.rows_swept);
  batch.emit_stat("database_connections", connections);
  batch.emit_stat("database_clock_offset_s", std::to_string(shared_.clocks.offset_s()));
  batch.emit_stat("database_reads", counters.reads);
  batch.emit_stat("database_commits", counters.commits);
  batch.emit_stat("queued_requests", queued);
  batch.emit_stat("retried_requests", counters.retries);
  batch.emit_stat("failed_requests", counters.failures);
  batch.emit_stat("unknown_outcomes", counters.unknown_outcomes);
  batch.emit_stat("lock_waits", counters.lock_waits);
  batch.emit_stat("damage_met", counters.damage_met);
  batch.emit_stat("stalled_transactions_ended", counters.stalled_ended);
  batch.emit_stat("purge_held_s", shared_.purge_held_s);
}

}  // namespace larder::postgres
