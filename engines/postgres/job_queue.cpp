#include "job_queue.hpp"

#include <algorithm>

namespace larder::postgres {
namespace {

// A group takes no further job once it has reached one of these.
constexpr size_t kGroupJobs = 128;
constexpr size_t kGroupOps = 2048;
constexpr size_t kGroupValueBytes = 8 << 20;

// Jobs of the held lane share a transaction only with those that wait for the same key.
void take_group(Lane lane, std::deque<Job>& waiting, std::vector<Job>& group) {
  const std::string_view key = waiting.front().first_key();
  const auto fits = [&](const Job& job) { return lane != kHeldLane || job.first_key() == key; };
  if (lane == kHeldLane) std::ranges::stable_partition(waiting, fits);
  size_t ops = 0;
  size_t value_bytes = 0;
  while (!waiting.empty() && fits(waiting.front()) && group.size() < kGroupJobs &&
         ops < kGroupOps && value_bytes < kGroupValueBytes) {
    const bool goes_alone = lane == kTableLane || waiting.front().goes_alone;
    if (goes_alone && !group.empty()) break;
    const Job& job = group.emplace_back(waiting.front());
    waiting.pop_front();
    if (goes_alone) break;
    ops += job.count;
    value_bytes += job.value_bytes;
  }
}

}  // namespace

JobQueue::JobQueue(Shared& shared) : shared_(shared) {
  while (backlogs_.size() < kLaneCount) {
    backlogs_.emplace_back(shared.settings.max_queued, shared.settings.timeout / 2,
                           kit::Refusals{.full = cause::kQueueFull, .late = cause::kTimedOut});
  }
}

void JobQueue::submit(Job job) {
  job.plan_run(steady_now() + shared_.settings.timeout);
  resubmit(job);
}

void JobQueue::resubmit(const Job& job) {
  if (const char* refusal = backlogs_[job.lane].admit(job)) fail(job, refusal);
}

void JobQueue::go_on(Job job) {
  if (job.advance()) return submit(job);
  job.complete();
}

void JobQueue::fail(Job job, const char* cause) {
  job.forget_results();
  larder_op& op = *job.run().front();
  if (op.kind == LARDER_OP_STATS) {
    // The counters matter most when the database fails.
    shared_.counters.answer_stats(job.batch, op, [&] { shared_.emit_gauges(job.batch, size()); });
  } else {
    ++shared_.counters.failures;
  }
  job.give_up(cause);
  go_on(job);
}

std::vector<Job> JobQueue::take(Lane lane, Time until) {
  std::vector<Job> group;
  backlogs_[lane].take([&](std::deque<Job>& waiting) { take_group(lane, waiting, group); }, until);
  return group;
}

void JobQueue::shed() {
  for (Backlog& backlog : backlogs_) {
    backlog.shed([this](const Job& job, const char* cause) { fail(job, cause); });
  }
}

void JobQueue::close() {
  for (Backlog& backlog : backlogs_) backlog.close();
  shed();
}

size_t JobQueue::size() const {
  size_t jobs = 0;
  for (const Backlog& backlog : backlogs_) jobs += backlog.size();
  return jobs;
}

}  // namespace larder::postgres
