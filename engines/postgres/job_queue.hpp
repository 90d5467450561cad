#pragma once

#include <array>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <vector>

#include "error_policy.hpp"
#include "held_keys.hpp"
#include "job.hpp"
#include "shared.hpp"

namespace larder::postgres {

// The jobs that wait for a connection. A job that it is given is either taken by a runner
// or completed with an error. Thread-safe.
//
// A job may wait for half of the time-out. One that set off any later would take its group,
// and the connection, down with it.
class JobQueue {
 public:
  explicit JobQueue(Shared& shared) : shared_(shared) {}

  // Queues the next run of a job.
  void submit(Job job);
  // Queues the same run again.
  void resubmit(const Job& job);
  // After a run: queues the next, or completes the job.
  void go_on(Job job);
  // Fails the current run, and the later ones but for gets after a write.
  void fail(Job job, const char* cause);

  // The jobs that are to share a transaction. None if `until` comes, or the queue is closed.
  std::vector<Job> take(Lane lane, Time until);
  // False if the queue is closed instead.
  bool wait_for_job(Lane lane);
  void fail_overdue();

  HeldKeys& held_keys() { return held_keys_; }
  // Hands back to the writers the jobs of the held lane whose keys are no longer held.
  void recall_freed();

  // A lane that has no connection, and has failed to make one, refuses jobs at once.
  void note_connected(Lane lane);
  void note_disconnected(Lane lane);
  void note_connect_failed(Lane lane, const char* cause);

  void close();
  // Waits for that long at most. True if the queue is closed.
  bool wait_for_close(std::chrono::milliseconds limit);

  void emit_stats(Batch batch);

 private:
  struct Line {
    std::deque<Job> jobs;
    std::condition_variable has_jobs;
    size_t connections = 0;
    const char* outage = nullptr;  // its cause, while the lane is down
  };

  std::vector<Job> take_group(Lane lane, Time until);
  const char* reason_to_refuse(const Line& line) const;
  bool is_overdue(const Job& job, Time now) const {
    return job.deadline - now < shared_.settings.timeout / 2;
  }

  Shared& shared_;
  HeldKeys held_keys_;
  std::mutex mutex_;
  std::array<Line, kLaneCount> lines_;
  std::condition_variable on_close_;
  bool is_closed_ = false;
};

}  // namespace larder::postgres
