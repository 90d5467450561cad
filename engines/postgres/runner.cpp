#include "runner.hpp"

#include <algorithm>
#include <exception>
#include <utility>
#include <vector>

#include "items.hpp"

namespace larder::postgres {

using namespace std::chrono_literals;

Runner::Runner(Shared& shared, Queue& queue, Lane lane)
    : shared_(shared), queue_(queue), lane_(lane) {
  connect();
}

void Runner::run() noexcept {
  while (!queue_.wait_for_close(0ms)) {
    if (!session_) {
      reconnect();
      continue;
    }
    const bool sweeps = lane_ == kChoreLane;
    std::vector<Request> group = queue_.take(lane_, sweeps ? sweeper_.due_at() : steady_now() + 1h);
    if (!group.empty()) serve(group);
    if (sweeps && session_ && steady_now() >= sweeper_.due_at()) sweep();
  }
}

void Runner::connect() {
  connected_at_ = steady_now();
  auto session = std::make_unique<Session>(shared_);
  if (const int pid = std::exchange(abandoned_backend_, 0)) session->end_abandoned_backend(pid);
  session->compare_clocks();
  session_ = std::move(session);
  queue_.note_connected(lane_);
}

void Runner::reconnect() {
  constexpr auto kShortestPause = 50ms;
  constexpr auto kLongestPause = 500ms;
  // A connection that fails as soon as it is made must not be replaced in a tight loop.
  auto pause = steady_now() - connected_at_ < kShortestPause ? kShortestPause : 0ms;
  while (!queue_.wait_for_close(pause)) {
    try {
      connect();
      shared_.host.log(&shared_.host, LARDER_LOG_INFO, "postgres: connected again");
      return;
    } catch (const std::exception& error) {
      warn(error.what());
      queue_.note_connect_failed(lane_);
    }
    pause = std::clamp(pause * 2, kShortestPause, kLongestPause);
  }
}

void Runner::serve(std::span<Request> requests) {
  const Time deadline = std::ranges::min_element(requests, {}, &Request::deadline)->deadline;
  try {
    if (lane_ == kReadLane) read_items(*session_, requests, deadline);
    if (lane_ == kWriteLane) write_items(*session_, requests, deadline);
    if (lane_ == kChoreLane) run_chore(*session_, queue_, requests.front());
  } catch (const std::exception&) {
    return retry_or_fail(requests, recover());
  }
  for (Request& request : requests) {
    if (request.run().front()->status == LARDER_NOT_RUN) {
      // It shares a key with a request that was full. Alone, it is sure to get the value.
      request.goes_alone = true;
      queue_.resubmit(request);
    } else if (request.advance()) {
      queue_.submit(request);
    } else {
      request.batch.complete();
    }
  }
}

void Runner::sweep() {
  try {
    sweeper_.sweep(*session_);
  } catch (const std::exception&) {
    recover();
  }
}

Runner::Failure Runner::failure_of(const DatabaseError& error) {
  if (error.kind == DatabaseError::kTimedOut) return {cause::kTimedOut, Failure::kNever};
  const std::string& state = error.sqlstate;
  // Read-only: the server has become a standby, and another host may be the primary.
  if (error.kind == DatabaseError::kLost || state == "25006") {
    return {cause::kUnavailable, Failure::kAsTheyAre};
  }
  // A lock that someone holds in SQL, or a deadlock with them.
  if (state == "55P03" || state.starts_with("40")) return {cause::kTimedOut, Failure::kOneByOne};
  if (state == "57014") return {cause::kTimedOut, Failure::kNever};
  // A constraint or a trigger that someone has added objects to a row.
  if (state.starts_with("22") || state.starts_with("23") || state.starts_with("P0")) {
    return {cause::kRefused, Failure::kIfNotAlone};
  }
  return {cause::kRefused, Failure::kNever};
}

Runner::Failure Runner::recover() {
  Failure failure{cause::kInternal, Failure::kNever};
  try {
    throw;
  } catch (const DatabaseError& error) {
    warn(error.what());
    failure = failure_of(error);
    // Prepared statements that are missing or outdated are mended by a new connection too.
    const bool is_sound = error.kind == DatabaseError::kRefused && error.sqlstate != "25006" &&
                          error.sqlstate != "26000" && error.sqlstate != "0A000";
    if (is_sound && session_->try_roll_back()) return failure;
  } catch (const std::exception& error) {
    warn(error.what());
  }
  if (session_->is_in_doubt()) {
    failure = {cause::kOutcomeUnknown, Failure::kNever};
    abandoned_backend_ = session_->backend_pid();
  }
  session_.reset();
  queue_.note_disconnected(lane_);
  return failure;
}

void Runner::retry_or_fail(std::span<Request> requests, const Failure& failure) {
  const bool retries = failure.retry == Failure::kIfNotAlone ? requests.size() > 1
                                                             : failure.retry != Failure::kNever;
  if (failure.cause == cause::kOutcomeUnknown) shared_.counters.unknown_outcomes += requests.size();
  for (Request& request : requests) {
    if (!retries || request.has_delivered) {
      queue_.fail(request, failure.cause);
      continue;
    }
    ++shared_.counters.retries;
    request.forget_results();
    request.goes_alone |= failure.retry != Failure::kAsTheyAre;
    queue_.resubmit(request);
  }
}

void Runner::warn(const std::string& message) {
  constexpr auto kQuietTime = 5s;
  if (steady_now() < quiet_until_ && message == last_warning_) return;
  quiet_until_ = steady_now() + kQuietTime;
  last_warning_ = message;
  shared_.host.log(&shared_.host, LARDER_LOG_WARNING, ("postgres: " + message).c_str());
}

}  // namespace larder::postgres
