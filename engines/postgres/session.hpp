#pragma once

#include <string>
#include <vector>

#include "connection.hpp"
#include "shared.hpp"
#include "statements.hpp"

namespace larder::postgres {

// The engine's transactions on one connection. Members throw DatabaseError.
//
// COMMIT is sent only once the database has confirmed that it holds every lock. A write that fails
// before then has had no effect, and may be tried again. One that is given up after then either
// commits before any later write to its keys, or never.
class Session {
 public:
  explicit Session(Shared& shared);

  Shared& shared() const { return shared_; }

  // Starts a transaction that ends with its one round trip.
  void begin_brief(Time deadline);
  // Starts a transaction that ends with `commit` or `roll_back`.
  void begin(Time deadline);
  void queue(const sql::Statement& statement, Connection::Parameters parameters = {});
  // One result for each statement that was queued.
  std::vector<Rows> round_trip();
  void commit();
  void roll_back();
  // After an error. False if the connection is of no more use.
  bool try_roll_back();

  // Whether the last transaction was asked to commit, and gave no answer.
  bool is_in_doubt() const { return in_doubt_; }
  int backend_pid() const { return connection_.backend_pid(); }

  // Ends the backend of an abandoned connection if it still waits for a standby. It would never
  // notice that its client has left, and such backends would use up max_connections.
  void end_abandoned_backend(int pid);
  void compare_clocks();
  // Runs each kind of write on no rows, to find a missing privilege or column.
  void rehearse(Time deadline);

 private:
  Time fresh_deadline() const { return steady_now() + shared_.settings.timeout; }

  Shared& shared_;
  Connection connection_;
  const std::string timeout_ms_;
  const std::string lock_timeout_ms_;
  Time deadline_;
  size_t preamble_results_ = 0;
  bool in_doubt_ = false;
};

}  // namespace larder::postgres
