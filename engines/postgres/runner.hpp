#pragma once

#include <memory>
#include <span>
#include <string>

#include "chores.hpp"
#include "queue.hpp"
#include "session.hpp"

namespace larder::postgres {

// Serves one lane over one connection, which it replaces when it is lost.
class Runner {
 public:
  // Connects, or throws DatabaseError.
  Runner(Shared& shared, Queue& queue, Lane lane);

  Session& session() { return *session_; }

  // The body of a thread. Returns once the queue is closed.
  void run() noexcept;

 private:
  struct Failure {
    const char* cause;
    enum { kNever, kAsTheyAre, kOneByOne, kIfNotAlone } retry;
  };

  void connect();
  void reconnect();
  void serve(std::span<Request> requests);
  void sweep();
  // Call from a catch block. Leaves the session ready for another transaction, or gone.
  Failure recover();
  static Failure failure_of(const DatabaseError& error);
  void retry_or_fail(std::span<Request> requests, const Failure& failure);
  void warn(const std::string& message);

  Shared& shared_;
  Queue& queue_;
  const Lane lane_;
  std::unique_ptr<Session> session_;
  Sweeper sweeper_;
  int abandoned_backend_ = 0;
  Time connected_at_;
  std::string last_warning_;
  Time quiet_until_;  // before which that warning is not repeated
};

}  // namespace larder::postgres
