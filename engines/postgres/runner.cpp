#include "runner.hpp"

#include <algorithm>
#include <exception>
#include <utility>

#include "chores.hpp"
#include "items.hpp"

namespace larder::postgres {

using namespace std::chrono_literals;

Runner::Runner(Shared& shared, Queue& queue, Lane lane)
    : shared_(shared), queue_(queue), lane_(lane) {
  if (lane_ != kHeldLane) connect();
}

void Runner::run() noexcept {
  while (!queue_.wait_for_close(0ms)) {
    if (!session_) {
      if (lane_ != kHeldLane || queue_.wait_for_request(lane_)) reconnect();
      continue;
    }
    do_side_work();
    if (!session_) continue;
    std::vector<Request> group = take();
    if (!group.empty()) serve(group);
  }
}

bool Runner::connect() {
  connected_at_ = steady_now();
  auto session = std::make_unique<Session>(shared_);
  if (abandoned_backend_ != 0) {
    if (session->waits_for_standby(abandoned_backend_)) return false;
    abandoned_backend_ = 0;
    ++shared_.doubts;
  }
  session_ = std::move(session);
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
    if (lane_ == kHeldLane && !queue_.wait_for_request(lane_)) return;
  }
}

void Runner::disconnect() {
  session_.reset();
  queue_.note_disconnected(lane_);
}

std::vector<Request> Runner::take() {
  Time until = steady_now() + 10s;
  if (lane_ == kChoreLane) until = sweeper_.due_at();
  if (lane_ == kWriteLane) until = std::min(until, queue_.held_keys().next_look_at());
  std::vector<Request> group = queue_.take(lane_, until);
  if (lane_ == kHeldLane && group.empty()) disconnect();
  return group;
}

void Runner::do_side_work() {
  try {
    // Now, and not at the next read, by when the standby may be gone.
    if (lane_ == kReadLane || lane_ == kWriteLane) settle_doubts(session_->fresh_deadline());
    if (lane_ == kChoreLane && steady_now() >= sweeper_.due_at()) sweeper_.sweep(*session_);
    if (lane_ == kWriteLane && queue_.held_keys().look_again(*session_)) queue_.recall_freed();
  } catch (const std::exception&) {
    recover();
  }
}

void Runner::settle_doubts(Time deadline) {
  const uint64_t doubts = shared_.doubts;
  uint64_t settled = shared_.doubts_settled;
  if (settled >= doubts) return;
  session_->catch_standby_up(deadline);
  while (settled < doubts && !shared_.doubts_settled.compare_exchange_weak(settled, doubts)) {
  }
}

void Runner::transact(std::span<Request> requests) {
  const Time deadline = std::ranges::min_element(requests, {}, &Request::deadline)->deadline;
  if (lane_ == kReadLane) {
    settle_doubts(deadline);
    read_items(*session_, requests, deadline);
  } else if (lane_ == kWriteLane) {
    write_items(*session_, requests, deadline, session_->short_lock_wait());
  } else if (lane_ == kHeldLane) {
    write_items(*session_, requests, deadline, session_->long_lock_wait());
    queue_.held_keys().forget(requests.front().first_key());
  } else {
    run_chore(*session_, queue_, requests.front());
  }
}

void Runner::serve(std::span<Request> requests) {
  try {
    transact(requests);
  } catch (const std::exception&) {
    const Failure failure = recover();
    if (failure.retry == Failure::kAroundLocks) return retry_around_locks(requests);
    return retry_or_fail(requests, failure);
  }
  for (Request& request : requests) {
    if (request.run().front()->status == LARDER_NOT_RUN) {
      // It shares a key with a request that was full. Alone, it is sure to get the value.
      request.goes_alone = true;
      queue_.resubmit(request);
    } else {
      queue_.go_on(request);
    }
  }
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
    if (error.kind == DatabaseError::kLost && (lane_ == kReadLane || session_->is_in_doubt())) {
      ++shared_.doubts;
    }
  } catch (const std::exception& error) {
    shared_.warn(error.what());
  }
  if (!failure.needs_new_connection && session_->try_roll_back()) return failure;
  if (session_->is_in_doubt()) {
    if (lane_ != kReadLane) failure = {cause::kOutcomeUnknown};
    abandoned_backend_ = session_->backend_pid();
  }
  disconnect();
  return failure;
}

// A lock that is not on one of their keys was let go just now, or is on the table, or is one that
// somebody's trigger wants for one of them.
void Runner::retry_around_locks(std::span<Request> requests) {
  bool is_explained = lane_ != kWriteLane;
  try {
    if (!is_explained && session_) is_explained = queue_.held_keys().look_at(*session_, requests);
  } catch (const std::exception&) {
    recover();
  }
  for (Request& request : requests) {
    if (request.has_delivered) {
      queue_.fail(request, cause::kTimedOut);
      continue;
    }
    ++shared_.counters.lock_waits;
    request.forget_results();
    if (!is_explained) request.goes_alone |= ++request.unexplained_waits > 2;
    if (request.lane == kHeldLane) request.lane = kWriteLane;
    queue_.resubmit(request);
  }
}

void Runner::retry_or_fail(std::span<Request> requests, const Failure& failure) {
  const bool is_alone = requests.size() == 1;
  const bool halves = is_alone && failure.retry == Failure::kInHalves;
  const bool retries = failure.retry == Failure::kAsTheyAre || halves ||
                       (failure.retry != Failure::kNever && !is_alone);
  if (failure.cause == cause::kOutcomeUnknown) shared_.counters.unknown_outcomes += requests.size();
  for (Request& request : requests) {
    if (!retries || request.has_delivered || (halves && lane_ == kChoreLane)) {
      queue_.fail(request, failure.cause);
      continue;
    }
    request.forget_results();
    if (halves && request.count == 1) {
      ++shared_.counters.failures;
      fail(*request.run().front(), failure.cause);
      queue_.go_on(request);
      continue;
    }
    ++shared_.counters.retries;
    if (halves) request.limit_run(request.count / 2);
    request.goes_alone |= failure.retry != Failure::kAsTheyAre;
    queue_.resubmit(request);
  }
}

}  // namespace larder::postgres
