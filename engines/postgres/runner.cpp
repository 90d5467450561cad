#include "runner.hpp"

#include <algorithm>
#include <exception>
#include <utility>

#include "chores.hpp"
#include "items.hpp"

namespace larder::postgres {

using namespace std::chrono_literals;

Runner::Runner(Shared& shared, JobQueue& queue, Lane lane)
    : shared_(shared), queue_(queue), lane_(lane) {
  if (lane_ != kHeldLane) connect();
}

void Runner::run() noexcept {
  while (!queue_.wait_for_close(0ms)) {
    if (!transactor_) {
      if (lane_ != kHeldLane || queue_.wait_for_job(lane_)) reconnect();
      continue;
    }
    do_side_work();
    if (!transactor_) continue;
    std::vector<Job> group = take();
    if (!group.empty()) serve(group);
  }
}

bool Runner::connect() {
  connected_at_ = steady_now();
  auto transactor = std::make_unique<Transactor>(shared_, sql::of_runner());
  if (abandoned_backend_ != 0) {
    if (transactor->waits_for_standby(abandoned_backend_)) return false;
    abandoned_backend_ = 0;
    ++shared_.doubts;
  }
  transactor_ = std::move(transactor);
  queue_.note_connected(lane_);
  return true;
}

void Runner::reconnect() {
  constexpr auto kShortestPause = 50ms;
  constexpr auto kLongestPause = 500ms;
  // A connection that fails as soon as it is made must not be replaced in a tight loop.
  auto pause = steady_now() - connected_at_ < kShortestPause ? kShortestPause : 0ms;
  while (!queue_.wait_for_close(pause)) {
    try {
      if (connect()) {
        if (lane_ != kHeldLane) shared_.log(LARDER_LOG_INFO, "connected again");
        return;
      }
      shared_.warn(cause::kNoStandby);
      queue_.note_connect_failed(lane_, cause::kNoStandby);
    } catch (const std::exception& error) {
      shared_.warn(error.what());
      queue_.note_connect_failed(lane_, cause::kUnavailable);
    }
    pause = std::clamp(pause * 2, kShortestPause, kLongestPause);
    if (lane_ == kHeldLane && !queue_.wait_for_job(lane_)) return;
  }
}

void Runner::disconnect() {
  transactor_.reset();
  queue_.note_disconnected(lane_);
}

std::vector<Job> Runner::take() {
  Time until = steady_now() + 10s;
  if (lane_ == kChoreLane) until = sweeper_.due_at();
  if (lane_ == kWriteLane) until = std::min(until, queue_.held_keys().next_look_at());
  std::vector<Job> group = queue_.take(lane_, until);
  if (lane_ == kHeldLane && group.empty()) disconnect();
  return group;
}

void Runner::do_side_work() {
  try {
    // Now, and not at the next read, by when the standby may be gone.
    if (lane_ == kReadLane || lane_ == kWriteLane) settle_doubts(transactor_->fresh_deadline());
    if (lane_ == kChoreLane && steady_now() >= sweeper_.due_at()) sweeper_.sweep(*transactor_);
    if (lane_ == kWriteLane && queue_.held_keys().look_again(*transactor_)) queue_.recall_freed();
  } catch (const std::exception&) {
    recover();
  }
}

void Runner::settle_doubts(Time deadline) {
  const uint64_t doubts = shared_.doubts;
  uint64_t settled = shared_.doubts_settled;
  if (settled >= doubts) return;
  transactor_->catch_standby_up(deadline);
  while (settled < doubts && !shared_.doubts_settled.compare_exchange_weak(settled, doubts)) {
  }
}

void Runner::transact(std::span<Job> jobs) {
  const Time deadline = std::ranges::min_element(jobs, {}, &Job::deadline)->deadline;
  if (lane_ == kReadLane) {
    settle_doubts(deadline);
    read_items(*transactor_, jobs, deadline);
  } else if (lane_ == kWriteLane) {
    write_items(*transactor_, jobs, deadline, transactor_->short_lock_wait());
  } else if (lane_ == kHeldLane) {
    write_items(*transactor_, jobs, deadline, transactor_->long_lock_wait());
    queue_.held_keys().forget(jobs.front().first_key());
  } else {
    run_chore(*transactor_, queue_, jobs.front());
  }
}

void Runner::serve(std::span<Job> jobs) {
  try {
    transact(jobs);
  } catch (const std::exception&) {
    const Failure failure = recover();
    if (failure.retry == Failure::kAroundLocks) return retry_around_locks(jobs);
    return retry_or_fail(jobs, failure);
  }
  for (Job& job : jobs) {
    if (job.run().front()->status == LARDER_NOT_RUN) {
      // It shares a key with a job that was full. Alone, it is sure to get the value.
      job.goes_alone = true;
      queue_.resubmit(job);
    } else {
      queue_.go_on(job);
    }
  }
  transactor_->note_results_delivered();
}

Failure Runner::recover() {
  Failure failure{cause::kInternal, Failure::kNever, true};
  try {
    throw;
  } catch (const DatabaseError& error) {
    failure = failure_of(error);
    if (lane_ != kWriteLane || failure.retry != Failure::kAroundLocks) {
      shared_.warn(failure.cause == cause::kLostMeta ? failure.cause : error.what());
    }
    if (error.is_damage()) ++shared_.counters.damage_met;
    // The database may have restarted, or cancelled a wait: both show commits that were waiting.
    if (error.kind == DatabaseError::kLost && (lane_ == kReadLane || transactor_->is_in_doubt())) {
      ++shared_.doubts;
    }
  } catch (const std::exception& error) {
    shared_.warn(error.what());
  }
  if (!failure.needs_new_connection && transactor_->try_roll_back()) return failure;
  if (transactor_->is_in_doubt()) {
    if (lane_ != kReadLane) failure = {cause::kOutcomeUnknown};
    abandoned_backend_ = transactor_->backend_pid();
  }
  disconnect();
  return failure;
}

// A lock that is not on one of their keys was let go just now, or is on the table, or is one that
// somebody's trigger wants for one of them.
void Runner::retry_around_locks(std::span<Job> jobs) {
  bool is_explained = lane_ != kWriteLane;
  try {
    if (!is_explained && transactor_) is_explained = queue_.held_keys().look_at(*transactor_, jobs);
  } catch (const std::exception&) {
    recover();
  }
  for (Job& job : jobs) {
    if (job.has_delivered) {
      queue_.fail(job, cause::kTimedOut);
      continue;
    }
    ++shared_.counters.lock_waits;
    job.forget_results();
    if (!is_explained) job.goes_alone |= ++job.unexplained_waits > 2;
    if (job.lane == kHeldLane) job.lane = kWriteLane;
    queue_.resubmit(job);
  }
}

void Runner::retry_or_fail(std::span<Job> jobs, const Failure& failure) {
  const bool is_alone = jobs.size() == 1;
  const bool halves = is_alone && failure.retry == Failure::kInHalves;
  const bool retries = failure.retry == Failure::kAsTheyAre || halves ||
                       (failure.retry != Failure::kNever && !is_alone);
  if (failure.cause == cause::kOutcomeUnknown) shared_.counters.unknown_outcomes += jobs.size();
  for (Job& job : jobs) {
    if (!retries || job.has_delivered || (halves && lane_ == kChoreLane)) {
      queue_.fail(job, failure.cause);
      continue;
    }
    job.forget_results();
    if (halves && job.count == 1) {
      ++shared_.counters.failures;
      fail(*job.run().front(), failure.cause);
      queue_.go_on(job);
      continue;
    }
    ++shared_.counters.retries;
    if (halves) job.limit_run(job.count / 2);
    job.goes_alone |= failure.retry != Failure::kAsTheyAre;
    queue_.resubmit(job);
  }
}

}  // namespace larder::postgres
