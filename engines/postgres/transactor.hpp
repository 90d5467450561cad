#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "pq_connection.hpp"
#include "requirements.hpp"
#include "shared.hpp"
#include "statements.hpp"

namespace larder::postgres {

// The engine's transactions on one connection. Members throw DatabaseError.
//
// COMMIT is sent only once the database has confirmed that it holds every lock. A write that fails
// before then has had no effect, and may be tried again. One that is given up after then either
// commits before any later write to its keys, or never.
class Transactor {
 public:
  // It can send only these statements.
  Transactor(Shared& shared, sql::Statements statements);
  ~Transactor() { --shared_.connections; }

  Shared& shared() const { return shared_; }

  // Starts a transaction that ends with its one round trip.
  void begin_brief(Time deadline);
  // Starts a transaction that ends with `commit` or `roll_back`.
  void begin(Time deadline) { begin(deadline, long_lock_wait()); }
  void begin(Time deadline, Duration lock_wait);
  // Likewise, for one that draws CAS values.
  void begin_write(Time deadline, Duration lock_wait);
  void queue(const sql::Statement& statement, PqConnection::Parameters parameters = {});
  // For a statement that is sent while rows are locked. May add a result before its own.
  void queue_under_locks(const sql::Statement& statement, PqConnection::Parameters parameters);
  void lengthen_lock_wait();
  // One result for each statement that was queued.
  std::vector<Rows> round_trip();
  void commit();
  // Sends what is queued first, and returns its results.
  std::vector<Rows> roll_back();
  // After an error. False if the connection is of no more use.
  bool try_roll_back();

  Duration long_lock_wait() const { return shared_.settings.timeout / 8; }
  // Long enough for a few commits of other servers, and no longer.
  Duration short_lock_wait() const;

  // These four are as of the latest transaction's start.
  Timestamp database_time() const { return database_time_; }
  Timestamp database_started_at() const { return database_started_at_; }
  int backend_pid() const { return backend_pid_; }
  bool has_standby() const { return has_standby_; }
  // Whether the last transaction was asked to commit, and gave no answer.
  bool is_in_doubt() const { return in_doubt_; }

  // Call once the jobs of a transaction from `begin_write` have all their results.
  void note_results_delivered();

  // The name of the first requirement that is not met.
  std::optional<std::string> find_unmet(std::span<const Requirement> requirements);
  bool waits_for_standby(int pid);
  // Returns once a synchronous standby, if there is one, has every commit that can be seen now.
  void catch_standby_up(Time deadline);
  void end_backend(int64_t pid);
  // Runs each kind of write on no rows, to find a missing privilege or column.
  void rehearse(Time deadline);

  Time fresh_deadline() const { return steady_now() + shared_.settings.timeout; }

 private:
  void queue_settings(const sql::Statement& settings, Time deadline, Duration lock_wait);
  void note_settings(const Rows& rows);
  void note_write_settings(const Rows& rows);

  Shared& shared_;
  PqConnection connection_;
  const std::string timeout_ms_;
  const bool can_raise_cas_;
  bool has_written_ = false;
  Duration usual_commit_{};

  Time deadline_;
  int64_t began_at_s_ = 0;  // on the host's clock
  // What the begin functions have queued: perhaps a statement, then the settings, perhaps more.
  size_t preamble_results_ = 0;
  bool is_brief_ = false;
  bool isolates_more_ = false;  // than READ COMMITTED, by default
  Timestamp database_time_ = 0;
  Timestamp database_started_at_ = 0;
  int backend_pid_ = 0;
  bool has_standby_ = false;
  bool in_doubt_ = false;
  bool is_write_ = false;
  TierLink::Commit write_;  // its transaction is 0 unless there is a tier
};

}  // namespace larder::postgres
