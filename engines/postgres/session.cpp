#include "session.hpp"

#include <utility>

namespace larder::postgres {

// A wait for a lock is cut short, which leaves time to try the requests of a group one by one.
Session::Session(Shared& shared)
    : shared_(shared),
      connection_(shared.settings.keywords, shared.give_up_at),
      timeout_ms_(std::to_string(shared.settings.timeout.count())),
      lock_timeout_ms_(std::to_string(shared.settings.timeout.count() / 8)) {
  if (!shared.settings.prepare) return;
  // Preparing waits for a table that is locked, and must not outlast this connection.
  connection_.queue(shared.sql.at(&sql::kSettings), {timeout_ms_, timeout_ms_});
  for (const auto& [statement, text] : shared.sql) connection_.queue_prepare(statement->name, text);
  connection_.round_trip(fresh_deadline());
}

void Session::begin_brief(Time deadline) {
  deadline_ = deadline;
  queue(sql::kSettings, {timeout_ms_, lock_timeout_ms_});
  preamble_results_ = 1;
}

void Session::begin(Time deadline) {
  connection_.queue("BEGIN ISOLATION LEVEL READ COMMITTED");
  begin_brief(deadline);
  ++preamble_results_;
}

void Session::queue(const sql::Statement& statement, Connection::Parameters parameters) {
  if (shared_.settings.prepare) return connection_.queue_prepared(statement.name, parameters);
  connection_.queue(shared_.sql.at(&statement), parameters);
}

std::vector<Rows> Session::round_trip() {
  std::vector<Rows> results = connection_.round_trip(deadline_);
  results.erase(results.begin(), results.begin() + std::exchange(preamble_results_, 0));
  return results;
}

void Session::commit() {
  in_doubt_ = true;
  try {
    connection_.ask("COMMIT", {}, deadline_);
  } catch (const DatabaseError& error) {
    in_doubt_ = error.kind != DatabaseError::kRefused;
    throw;
  }
  in_doubt_ = false;
}

void Session::roll_back() {
  connection_.ask("ROLLBACK", {}, deadline_);
}

bool Session::try_roll_back() {
  try {
    if (connection_.is_in_transaction()) roll_back();
    return true;
  } catch (const DatabaseError&) {
    return false;
  }
}

void Session::end_abandoned_backend(int pid) {
  connection_.ask(R"(SELECT pg_terminate_backend(pid) FROM pg_stat_activity
                     WHERE pid = $1::bigint AND wait_event = 'SyncRep' AND usename = session_user
                       AND application_name = current_setting('application_name'))",
                  {bigint(pid)}, fresh_deadline());
}

void Session::compare_clocks() {
  const larder_host& host = shared_.host;
  const int64_t before_s = host.now(&host);
  begin_brief(fresh_deadline());
  queue(sql::kTime);
  const Timestamp time = round_trip()[0].number(0, 0);
  shared_.clocks.compare(before_s, time, host.now(&host));
}

void Session::rehearse(Time deadline) {
  const Array bytes(Array::kBytea);
  const Array numbers(Array::kBigint);
  const Array times(Array::kTimestamptz);
  begin(deadline);
  queue(sql::kSettings, {"0", "0"});
  queue(sql::kStore,
        {bytes.bytes(), bytes.bytes(), numbers.bytes(), numbers.bytes(), times.bytes()});
  queue(sql::kDrawCas, {bigint(1)});
  queue(sql::kRemove, {bytes.bytes()});
  queue(sql::kSettleFlush);
  roll_back();
}

}  // namespace larder::postgres
