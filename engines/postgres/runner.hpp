#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "failure.hpp"
#include "queue.hpp"
#include "session.hpp"
#include "sweeper.hpp"

namespace larder::postgres {

// Serves one lane over one connection, which it replaces when it is lost.
//
// A commit that waits for a synchronous standby stays invisible for as long as its backend waits.
// So a runner that gives up on one leaves the backend be, and serves nothing until it has ended:
// each further commit would use up one more of the database's connections.
class Runner {
 public:
  // Connects, or throws DatabaseError. The held lane connects only while it has work.
  Runner(Shared& shared, Queue& queue, Lane lane);

  Session& session() { return *session_; }

  // The body of a thread. Returns once the queue is closed.
  void run() noexcept;

 private:
  // False if the backend of an abandoned commit still waits.
  bool connect();
  void reconnect();
  void disconnect();
  std::vector<Request> take();
  void do_side_work();
  void settle_doubts(Time deadline);
  void serve(std::span<Request> requests);
  void transact(std::span<Request> requests);
  // Call from a catch block. Leaves the session ready for another transaction, or gone.
  Failure recover();
  void retry_around_locks(std::span<Request> requests);
  void retry_or_fail(std::span<Request> requests, const Failure& failure);

  Shared& shared_;
  Queue& queue_;
  const Lane lane_;
  std::unique_ptr<Session> session_;
  Sweeper sweeper_{shared_.settings};
  int abandoned_backend_ = 0;
  Time connected_at_;
};

}  // namespace larder::postgres
