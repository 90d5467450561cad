#pragma once

#include <libpq-fe.h>

#include <atomic>
#include <chrono>
#include <initializer_list>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "binary.hpp"
#include "kit/time.hpp"
#include "url.hpp"

namespace larder::postgres {

using kit::Duration;
using kit::steady_now;
using kit::Time;

class DatabaseError : public std::runtime_error {
 public:
  enum Kind {
    kRefused,  // the database answered with an error, so the transaction cannot commit
    kLost,     // the connection is of no more use
    kTimedOut  // likewise
  };

  DatabaseError(Kind of, const std::string& message, std::string state = "")
      : std::runtime_error(message), kind(of), sqlstate(std::move(state)) {}

  // A page, a row or a file that the database cannot read.
  bool is_damage() const {
    return kind == kRefused && (sqlstate.starts_with("XX") || sqlstate.starts_with("58"));
  }
  // A wait for a lock that was cut short, or a deadlock. A lock_timeout that fires just as the lock
  // is granted is reported as a cancellation.
  bool is_lock_wait() const {
    return sqlstate == "55P03" || sqlstate == "57014" || sqlstate.starts_with("40");
  }

  Kind kind;
  std::string sqlstate;
};

// A non-blocking connection in pipeline mode, for one thread at a time. Statements are queued, and
// then sent in one round trip. Parameters and results are binary. Members throw DatabaseError.
class PqConnection {
 public:
  using Parameters = std::initializer_list<std::string_view>;

  // Blocks, since only libpq's blocking form moves on from a host that hangs. No later wait goes
  // on past `give_up_at`, which another thread may bring forward.
  PqConnection(const Keywords& keywords, const std::atomic<Time>& give_up_at);
  PqConnection(const PqConnection&) = delete;
  PqConnection& operator=(const PqConnection&) = delete;

  void queue(const std::string& sql, Parameters parameters = {});
  void queue_prepare(const char* name, const std::string& sql);
  void queue_prepared(const char* name, Parameters parameters);
  // Has the database finish what is queued, and be idle until the next message has come in whole.
  // Statements after it are run even if one before it fails.
  void queue_pause();

  // One result for each statement that was queued.
  std::vector<Rows> round_trip(Time deadline);

  Rows ask(const std::string& sql, Parameters parameters, Time deadline) {
    queue(sql, parameters);
    return std::move(round_trip(deadline).back());
  }

  // Whether notices arrive, with all their fields. Only they tell of a commit that has given up
  // waiting for a standby.
  bool passes_notices(Time deadline);

  std::string quote_identifier(std::string_view name) const;
  std::string quote_literal(std::string_view text) const;
  bool is_in_transaction() const { return PQtransactionStatus(raw()) != PQTRANS_IDLE; }

 private:
  PGconn* raw() const { return connection_.get(); }
  void check(bool succeeded) const;
  std::string take_quoted(char* quoted) const;
  void wait_for_socket(short events, Time deadline);
  Rows next_result(Time deadline);
  static void on_notice(void* self, const PGresult* notice);

  std::unique_ptr<PGconn, decltype(&PQfinish)> connection_{nullptr, PQfinish};
  const std::atomic<Time>& give_up_at_;
  int pauses_ = 0;  // in the round trip that is being queued
  bool has_had_notice_ = false;
  bool replication_was_skipped_ = false;
};

}  // namespace larder::postgres
