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
  if (line.is_down) return cause::kUnavailable;
  return line.requests.size() >= shared_.settings.max_queued ? cause::kQueueFull : nullptr;
}

void Queue::fail(const Request& request, const char* cause) {
  request.forget_results();
  larder_op& op = *request.run().front();
  if (op.kind == LARDER_OP_STATS && op.key_bytes == 0) {
    // The counters matter most when the database fails.
    emit_stats(request.batch);
    op.status = LARDER_OK;
  } else {
    ++shared_.counters.failures;
  }
  request.batch.fail_remaining(cause);
  request.batch.complete();
}

std::vector<Request> Queue::take(Lane lane, Time until) {
  Line& line = lines_[lane];
  std::unique_lock lock(mutex_);
  line.has_requests.wait_until(lock, until, [&] { return is_closed_ || !line.requests.empty(); });
  std::vector<Request> group;
  size_t ops = 0;
  size_t value_bytes = 0;
  while (!line.requests.empty() && group.size() < kGroupRequests && ops < kGroupOps &&
         value_bytes < kGroupValueBytes) {
    const bool goes_alone = lane == kChoreLane || line.requests.front().goes_alone;
    if (goes_alone && !group.empty()) break;
    const Request& request = group.emplace_back(line.requests.front());
    line.requests.pop_front();
    if (goes_alone) break;
    ops += request.count;
    value_bytes += request.value_bytes;
  }
  if (!line.requests.empty()) line.has_requests.notify_one();
  return group;
}

void Queue::fail_overdue() {
  const Time now = steady_now();
  for (Line& line : lines_) {
    std::unique_lock lock(mutex_);
    const char* cause = is_closed_     ? cause::kStopping
                        : line.is_down ? cause::kUnavailable
                                       : cause::kTimedOut;
    const auto must_fail = [&](const Request& request) {
      return is_closed_ || line.is_down || is_overdue(request, now);
    };
    std::vector<Request> failed;
    std::ranges::copy_if(line.requests, std::back_inserter(failed), must_fail);
    std::erase_if(line.requests, must_fail);
    lock.unlock();
    for (const Request& request : failed) fail(request, cause);
  }
}

void Queue::note_connected(Lane lane) {
  const std::lock_guard lock(mutex_);
  ++lines_[lane].connections;
  lines_[lane].is_down = false;
}

void Queue::note_disconnected(Lane lane) {
  const std::lock_guard lock(mutex_);
  --lines_[lane].connections;
}

void Queue::note_connect_failed(Lane lane) {
  const std::lock_guard lock(mutex_);
  lines_[lane].is_down = lines_[lane].connections == 0;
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
}

}  // namespace larder::postgres
