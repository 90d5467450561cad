#pragma once

#include <array>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <vector>

#include "request.hpp"
#include "shared.hpp"

namespace larder::postgres {

// What a client reads after SERVER_ERROR. Only after kOutcomeUnknown may a write have taken effect.
namespace cause {
inline constexpr char kUnavailable[] = "the database is unavailable";
inline constexpr char kTimedOut[] = "the database did not answer in time";
inline constexpr char kRefused[] = "the database refused the request";
inline constexpr char kOutcomeUnknown[] =
    "the database did not confirm the write; its outcome is unknown";
inline constexpr char kQueueFull[] = "too many requests are waiting for the database";
inline constexpr char kStopping[] = "shutting down";
inline constexpr char kInternal[] = "internal error in the engine";
}  // namespace cause

// The requests that wait for a connection. A request that it is given is either taken by a runner
// or completed with an error. Thread-safe.
//
// A request may wait for half of the time-out. One that set off any later would take its group,
// and the connection, down with it.
class Queue {
 public:
  explicit Queue(Shared& shared) : shared_(shared) {}

  // Queues the next run of a request.
  void submit(Request request);
  // Queues the same run again.
  void resubmit(const Request& request);
  // Completes a request, with an error for each operation from its current run on.
  void fail(const Request& request, const char* cause);

  // The requests that are to share a transaction. None if `until` comes, or the queue is closed.
  std::vector<Request> take(Lane lane, Time until);
  void fail_overdue();

  // A lane that has no connection, and has failed to make one, refuses requests at once.
  void note_connected(Lane lane);
  void note_disconnected(Lane lane);
  void note_connect_failed(Lane lane);

  void close();
  // Waits for that long at most. True if the queue is closed.
  bool wait_for_close(std::chrono::milliseconds limit);

  void emit_stats(Batch batch);

 private:
  struct Line {
    std::deque<Request> requests;
    std::condition_variable has_requests;
    size_t connections = 0;
    bool is_down = false;
  };

  const char* reason_to_refuse(const Line& line) const;
  bool is_overdue(const Request& request, Time now) const {
    return request.deadline - now < shared_.settings.timeout / 2;
  }

  Shared& shared_;
  std::mutex mutex_;
  std::array<Line, kLaneCount> lines_;
  std::condition_variable on_close_;
  bool is_closed_ = false;
};

}  // namespace larder::postgres
