#include "job_queue.hpp"

#include <algorithm>

namespace larder::postgres {
namespace {

// A group takes no further job once it has reached one of these.
constexpr size_t kGroupJobs = 128;
constexpr size_t kGroupOps = 2048;
constexpr size_t kGroupValueBytes = 8 << 20;

// Asks once about each job, and keeps the order of both kinds.
std::vector<Job> extract_if(std::deque<Job>& jobs, auto matches) {
  std::vector<Job> extracted;
  std::erase_if(jobs, [&](const Job& job) {
    if (!matches(job)) return false;
    extracted.push_back(job);
    return true;
  });
  return extracted;
}

}  // namespace

void JobQueue::submit(Job job) {
  job.plan_run(steady_now() + shared_.settings.timeout);
  resubmit(job);
}

void JobQueue::resubmit(const Job& job) {
  Line& line = lines_[job.lane];
  std::unique_lock lock(mutex_);
  const char* refusal = reason_to_refuse(line);
  if (refusal == nullptr && is_overdue(job, steady_now())) refusal = cause::kTimedOut;
  if (refusal == nullptr) line.jobs.push_back(job);
  const bool is_first = line.jobs.size() == 1;
  lock.unlock();
  if (refusal != nullptr) return fail(job, refusal);
  if (is_first) line.has_jobs.notify_one();
}

const char* JobQueue::reason_to_refuse(const Line& line) const {
  if (is_closed_) return cause::kStopping;
  if (line.outage != nullptr) return line.outage;
  return line.jobs.size() >= shared_.settings.max_queued ? cause::kQueueFull : nullptr;
}

void JobQueue::go_on(Job job) {
  if (job.advance()) return submit(job);
  job.complete();
}

void JobQueue::fail(Job job, const char* cause) {
  job.forget_results();
  larder_op& op = *job.run().front();
  if (op.kind == LARDER_OP_STATS && op.key_bytes == 0) {
    // The counters matter most when the database fails.
    emit_stats(job.batch);
    op.status = LARDER_OK;
  } else {
    ++shared_.counters.failures;
  }
  job.give_up(cause);
  go_on(job);
}

std::vector<Job> JobQueue::take(Lane lane, Time until) {
  std::vector<Job> group = take_group(lane, until);
  if (lane != kWriteLane) return group;
  held_keys_.route(group);
  const auto has_moved = [](const Job& job) { return job.lane != kWriteLane; };
  for (const Job& job : group) {
    if (has_moved(job)) resubmit(job);
  }
  std::erase_if(group, has_moved);
  return group;
}

std::vector<Job> JobQueue::take_group(Lane lane, Time until) {
  Line& line = lines_[lane];
  std::unique_lock lock(mutex_);
  line.has_jobs.wait_until(lock, until, [&] { return is_closed_ || !line.jobs.empty(); });
  if (lane == kHeldLane && !line.jobs.empty()) {
    const std::string_view key = line.jobs.front().first_key();
    const std::vector<Job> same_key =
        extract_if(line.jobs, [&](const Job& other) { return other.first_key() == key; });
    line.jobs.insert(line.jobs.begin(), same_key.begin(), same_key.end());
  }
  std::vector<Job> group;
  size_t ops = 0;
  size_t value_bytes = 0;
  while (!line.jobs.empty() && group.size() < kGroupJobs && ops < kGroupOps &&
         value_bytes < kGroupValueBytes) {
    const Job& next = line.jobs.front();
    const bool goes_alone = lane == kChoreLane || next.goes_alone;
    if (!group.empty()) {
      if (goes_alone || (lane == kHeldLane && next.first_key() != group[0].first_key())) break;
    }
    const Job& job = group.emplace_back(next);
    line.jobs.pop_front();
    if (goes_alone) break;
    ops += job.count;
    value_bytes += job.value_bytes;
  }
  if (!line.jobs.empty()) line.has_jobs.notify_one();
  return group;
}

bool JobQueue::wait_for_job(Lane lane) {
  Line& line = lines_[lane];
  std::unique_lock lock(mutex_);
  line.has_jobs.wait(lock, [&] { return is_closed_ || !line.jobs.empty(); });
  return !is_closed_;
}

void JobQueue::recall_freed() {
  const auto is_free = [this](const Job& of) { return !held_keys_.contains(of.first_key()); };
  std::unique_lock lock(mutex_);
  std::vector<Job> freed = extract_if(lines_[kHeldLane].jobs, is_free);
  lock.unlock();
  for (Job& job : freed) {
    job.lane = kWriteLane;
    resubmit(job);
  }
}

void JobQueue::fail_overdue() {
  const Time now = steady_now();
  for (Line& line : lines_) {
    std::unique_lock lock(mutex_);
    const char* cause = is_closed_ ? cause::kStopping : line.outage;
    const auto must_fail = [&](const Job& job) { return cause != nullptr || is_overdue(job, now); };
    const std::vector<Job> failed = extract_if(line.jobs, must_fail);
    lock.unlock();
    for (const Job& job : failed) fail(job, cause != nullptr ? cause : cause::kTimedOut);
  }
}

void JobQueue::note_connected(Lane lane) {
  const std::lock_guard lock(mutex_);
  ++lines_[lane].connections;
  lines_[lane].outage = nullptr;
}

void JobQueue::note_disconnected(Lane lane) {
  const std::lock_guard lock(mutex_);
  --lines_[lane].connections;
}

// The held lane's jobs can do without it, since the writers keep looking at their keys.
void JobQueue::note_connect_failed(Lane lane, const char* cause) {
  const std::lock_guard lock(mutex_);
  if (lane != kHeldLane && lines_[lane].connections == 0) lines_[lane].outage = cause;
}

void JobQueue::close() {
  {
    const std::lock_guard lock(mutex_);
    is_closed_ = true;
  }
  fail_overdue();
  for (Line& line : lines_) line.has_jobs.notify_all();
  on_close_.notify_all();
}

bool JobQueue::wait_for_close(std::chrono::milliseconds limit) {
  std::unique_lock lock(mutex_);
  if (is_closed_ || limit.count() == 0) return is_closed_;
  return on_close_.wait_for(lock, limit, [this] { return is_closed_; });
}

void JobQueue::emit_stats(Batch batch) {
  size_t connections = shared_.other_connections;
  size_t queued = 0;
  {
    const std::lock_guard lock(mutex_);
    for (const Line& line : lines_) {
      connections += line.connections;
      queued += line.jobs.size();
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
