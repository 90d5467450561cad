#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "error_policy.hpp"
#include "held_keys.hpp"
#include "job_queue.hpp"
#include "kit/backoff.hpp"
#include "sweeper.hpp"
#include "transactor.hpp"

namespace larder::postgres {

// Serves one lane over one connection, which it replaces when it is lost.
//
// A commit that waits for a synchronous standby stays invisible for as long as its backend waits.
// So a runner that gives up on one leaves the backend be, and serves nothing until it has ended:
// each further commit would use up one more of the database's connections.
class Runner {
 public:
  // Connects, or throws DatabaseError. The held lane connects only while it has work.
  Runner(Shared& shared, JobQueue& queue, HeldKeys& held_keys, Lane lane);

  Transactor& transactor() { return *transactor_; }

  // The body of a thread. Returns once the engine stops.
  void run() noexcept;

 private:
  // False if the backend of an abandoned commit still waits.
  bool connect();
  void reconnect();
  void disconnect();
  std::vector<Job> take();
  void do_side_work();
  void settle_doubts(Time deadline);
  void serve(std::span<Job> jobs);
  void transact(std::span<Job> jobs);
  // Call from a catch block. Leaves the transactor ready for another transaction, or gone.
  Failure recover();
  void retry_around_locks(std::span<Job> jobs);
  void retry_or_fail(std::span<Job> jobs, const Failure& failure);

  Shared& shared_;
  JobQueue& queue_;
  HeldKeys& held_keys_;
  const Lane lane_;
  JobQueue::Backlog& backlog_ = queue_.backlog(lane_);
  std::unique_ptr<Transactor> transactor_;
  Sweeper sweeper_{shared_.settings};
  int abandoned_backend_ = 0;
  kit::Backoff backoff_{std::chrono::milliseconds(50), std::chrono::milliseconds(500)};
};

}  // namespace larder::postgres
