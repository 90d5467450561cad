#pragma once

#include <deque>
#include <vector>

#include "error_policy.hpp"
#include "job.hpp"
#include "kit/backlog.hpp"
#include "shared.hpp"

namespace larder::postgres {

// The jobs that wait for a connection, in one backlog for each lane. A job that it is given is
// either taken by a runner or completed with an error. It may wait for half of the time-out.
// Thread-safe, with no state but the backlogs.
class JobQueue {
 public:
  using Backlog = kit::Backlog<Job>;

  explicit JobQueue(Shared& shared);

  Backlog& backlog(Lane lane) { return backlogs_[lane]; }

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
  // Fails the jobs that should wait no longer.
  void shed();
  void close();
  size_t size() const;

 private:
  Shared& shared_;
  std::deque<Backlog> backlogs_;
};

}  // namespace larder::postgres
