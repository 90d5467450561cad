#include "runner.hpp"

#include <algorithm>
#include <exception>
#include <utility>

#include "items.hpp"
#include "table_ops.hpp"

namespace larder::postgres {

using namespace std::chrono_literals;

Runner::Runner(Shared& shared, JobQueue& queue, HeldKeys& held_keys, Lane lane)
    : shared_(shared), queue_(queue), held_keys_(held_keys), lane_(lane) {
  if (lane_ != kHeldLane) connect();
}

void Runner::run() noexcept {
  while (!shared_.running.is_stopped()) {
    if (!transactor_) {
      const auto leave_them = [](const auto& /*jobs*/) {};
      if (lane_ != kHeldLane || backlog_.take(leave_them)) reconnect();
      continue;
    }
    do_side_work();
    if (!transactor_) continue;
    std::vector<Job> group = take();
    if (!group.empty()) serve(group);
  }
}

bool Runner::connect() {
  backoff_.note_attempt(steady_now());
  auto transactor = std::make_unique<Transactor>(shared_, sql::of_runner());
  if (abandoned_backend_ != 0) {
    if (transactor->waits_for_standby(abandoned_backend_)) return false;
    abandoned_backend_ = 0;
    ++shared_.doubts;
  }
  transactor_ = std::move(transactor);
  backoff_.note_success();
  backlog_.outage.note_connected();
  return true;
}

void Runner::reconnect() {
  if (!shared_.running.sleep(backoff_.next_attempt_at() - steady_now())) return;
  const char* failure = cause::kNoStandby;
  try {
    if (connect()) {
      if (lane_ != kHeldLane) shared_.log.write(LARDER_LOG_INFO, "connected again");
      return;
    }
    shared_.log.warn(failure);
  } catch (const std::exception& error) {
    shared_.log.warn(error.what());
    failure = cause::kUnavailable;
  }
  // The held lane's jobs can do without it, since the writers keep looking at their keys.
  if (lane_ != kHeldLane) backlog_.outage.note_failure(failure);
}

void Runner::disconnect() {
  transactor_.reset();
  backlog_.outage.note_disconnected();
}

std::vector<Job> Runner::take() {
  Time until = steady_now() + 10s;
  if (lane_ == kTableLane) until = sweeper_.due_at();
  if (lane_ == kWriteLane) until = std::min(until, held_keys_.next_look_at());
  std::vector<Job> group = queue_.take(lane_, until);
  if (lane_ == kWriteLane) held_keys_.divert(group);
  if (lane_ == kHeldLane && group.empty()) disconnect();
  return group;
}

void Runner::do_side_work() {
  try {
    // Now, and not at the next read, by when the standby may be gone.
    if (lane_ == kReadLane || lane_ == kWriteLane) settle_doubts(transactor_->fresh_deadline());
    if (lane_ == kTableLane && steady_now() >= sweeper_.due_at()) sweeper_.sweep(*transactor_);
    if (lane_ == kWriteLane) held_keys_.look_again(*transactor_);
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
    held_keys_.forget(jobs.front().first_key());
  } else {
    run_table_op(*transactor_, queue_, jobs.front());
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
      shared_.log.warn(failure.cause == cause::kLostMeta ? failure.cause : error.what());
    }
    if (error.is_damage()) ++shared_.counters.damage_met;
    // The database may have restarted, or cancelled a wait: both show commits that were waiting.
    if (error.kind == DatabaseError::kLost && (lane_ == kReadLane || transactor_->is_in_doubt())) {
      ++shared_.doubts;
    }
  } catch (const std::exception& error) {
    shared_.log.warn(error.what());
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
    if (!is_explained && transactor_) is_explained = held_keys_.look_at(*transactor_, jobs);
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
    if (!retries || job.has_delivered || (halves && lane_ == kTableLane)) {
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
