#include "transactor.hpp"

#include <algorithm>
#include <utility>

#include "schema.hpp"

namespace larder::postgres {
namespace {

std::string in_ms(Duration time) {
  return std::to_string(std::chrono::ceil<std::chrono::milliseconds>(time).count());
}

}  // namespace

Transactor::Transactor(Shared& shared, sql::Statements statements)
    : shared_(shared),
      connection_(shared.settings.keywords, shared.give_up_at),
      timeout_ms_(in_ms(shared.settings.timeout)),
      can_raise_cas_(provide_raise(connection_, shared)) {
  if (shared.settings.prepare) {
    // Preparing waits for a table that is locked, and must not outlast this connection.
    connection_.queue(shared.sql.at(&sql::kSettings), {timeout_ms_, timeout_ms_});
    for (const sql::Statement* statement : statements) {
      if (statement == &sql::kRaiseCas && !can_raise_cas_) continue;
      connection_.queue_prepare(statement->name, shared.sql.at(statement));
    }
    connection_.round_trip(fresh_deadline());
  }
  begin_brief(fresh_deadline());
  round_trip();
  ++shared.connections;
}

void Transactor::queue_settings(const sql::Statement& settings, Time deadline, Duration lock_wait) {
  deadline_ = deadline;
  is_write_ = false;
  is_brief_ = &settings == &sql::kSettings;
  write_ = {.era = shared_.tier.era()};
  began_at_s_ = shared_.host.now(&shared_.host);
  queue(settings, {timeout_ms_, in_ms(lock_wait)});
}

void Transactor::note_settings(const Rows& rows) {
  database_time_ = rows.number(0, sql::kClock);
  database_started_at_ = rows.number(0, sql::kStartedAt);
  shared_.tier.note_answer_from(database_started_at_);
  if (shared_.clocks.compare(began_at_s_, Clocks::unix_seconds(database_time_),
                             shared_.host.now(&shared_.host))) {
    shared_.tier.empty();  // its expiry times are off now
  }
}

void Transactor::note_write_settings(const Rows& rows) {
  backend_pid_ = static_cast<int>(rows.number(0, sql::kBackend));
  has_standby_ = rows.number(0, sql::kHasStandby) != 0;
  const std::string mode(rows.bytes(0, sql::kSyncCommit));
  const bool is_lax = mode == "off" || (mode == "local" && has_standby_);
  if (shared_.commits_are_lax.exchange(is_lax) != is_lax && is_lax) {
    shared_.log.write(LARDER_LOG_WARNING, "synchronous_commit is " + mode + ", so " +
                                              (mode == "off" ? "a crash" : "a failover") +
                                              " can lose acknowledged writes");
  }
  if (has_standby_ && !is_lax && !connection_.passes_notices(deadline_)) {
    throw DatabaseError(DatabaseError::kRefused,
                        "the database's notices do not arrive, so a commit that no standby has "
                        "confirmed would look like any other; use a pooler that passes them on");
  }
}

void Transactor::begin_brief(Time deadline) {
  if (isolates_more_) queue(sql::kReadCommitted);
  queue_settings(sql::kSettings, deadline, long_lock_wait());
  preamble_results_ = isolates_more_ ? 2 : 1;
}

void Transactor::begin(Time deadline, Duration lock_wait) {
  connection_.queue("BEGIN ISOLATION LEVEL READ COMMITTED");
  queue_settings(sql::kWriteSettings, deadline, lock_wait);
  preamble_results_ = 2;
}

void Transactor::begin_write(Time deadline, Duration lock_wait) {
  begin(deadline, lock_wait);
  is_write_ = true;
  if (can_raise_cas_) {
    queue(sql::kRaiseCas, {bigint(has_written_ ? 0 : 1)});
    ++preamble_results_;
  }
  if (shared_.tier.has_tier()) {
    queue(sql::kTransactionId);
    ++preamble_results_;
  }
}

Duration Transactor::short_lock_wait() const {
  constexpr Duration kLeast = std::chrono::milliseconds(25);
  return std::min(std::max(3 * usual_commit_, kLeast), long_lock_wait());
}

void Transactor::lengthen_lock_wait() {
  queue(sql::kSettings, {timeout_ms_, in_ms(long_lock_wait())});
}

void Transactor::queue(const sql::Statement& statement, PqConnection::Parameters parameters) {
  if (shared_.settings.prepare) return connection_.queue_prepared(statement.name, parameters);
  connection_.queue(shared_.sql.at(&statement), parameters);
}

// This server may freeze or be cut off part of the way through a long message. After a pause, the
// database counts its wait for the rest as idle time, which is bounded.
void Transactor::queue_under_locks(const sql::Statement& statement,
                                   PqConnection::Parameters parameters) {
  constexpr size_t kLongBytes = 4096;
  size_t bytes = 0;
  for (const std::string_view parameter : parameters) bytes += parameter.size();
  if (bytes < kLongBytes) return queue(statement, parameters);
  if (!shared_.settings.prepare) connection_.queue_prepare("", shared_.sql.at(&statement));
  connection_.queue_pause();
  connection_.queue_prepared(shared_.settings.prepare ? statement.name : "", parameters);
}

std::vector<Rows> Transactor::round_trip() {
  const size_t preamble = std::exchange(preamble_results_, 0);
  std::vector<Rows> results = connection_.round_trip(deadline_);
  if (preamble > 0) {
    const Rows& settings = results[is_brief_ ? preamble - 1 : 1];
    note_settings(settings);
    if (is_brief_) isolates_more_ = settings.number(0, sql::kIsolatesMore) != 0;
    if (!is_brief_) note_write_settings(settings);
  }
  if (is_write_ && preamble > 0) {
    has_written_ = true;
    if (shared_.tier.has_tier()) write_.transaction = results[preamble - 1].number(0, 0);
  }
  results.erase(results.begin(), results.begin() + preamble);
  return results;
}

void Transactor::commit() {
  const Time sent_at = steady_now();
  in_doubt_ = true;
  try {
    connection_.ask("COMMIT", {}, deadline_);
  } catch (const DatabaseError& error) {
    in_doubt_ = error.kind != DatabaseError::kRefused;
    throw;
  }
  in_doubt_ = false;
  // One commit that stalls must not set the pace.
  const Duration took = std::min(steady_now() - sent_at, short_lock_wait());
  usual_commit_ += (took - usual_commit_) / 8;
}

std::vector<Rows> Transactor::roll_back() {
  connection_.queue("ROLLBACK");
  return round_trip();
}

bool Transactor::try_roll_back() {
  try {
    if (connection_.is_in_transaction()) roll_back();
    return true;
  } catch (const DatabaseError&) {
    return false;
  }
}

void Transactor::note_results_delivered() {
  if (write_.transaction != 0) shared_.tier.note_own(std::exchange(write_, {}));
}

std::optional<std::string> Transactor::find_unmet(std::span<const Requirement> requirements) {
  const Names& names = shared_.names;
  begin_brief(fresh_deadline());
  for (const Requirement& requirement : requirements) {
    connection_.queue(names.expand(connection_, "SELECT " + requirement.is_met));
  }
  const std::vector<Rows> results = round_trip();
  for (size_t at = 0; at < requirements.size(); ++at) {
    if (results[at].number(0, 0) == 0) return names.expand(connection_, requirements[at].name);
  }
  return std::nullopt;
}

bool Transactor::waits_for_standby(int pid) {
  const char* sql =
      "SELECT FROM pg_stat_activity WHERE pid = $1::bigint AND wait_event = 'SyncRep'";
  return connection_.ask(sql, {bigint(pid)}, fresh_deadline()).count() > 0;
}

void Transactor::catch_standby_up(Time deadline) {
  begin(deadline);
  round_trip();
  if (has_standby_) {
    queue(sql::kLeaveTrace);
    commit();
  } else {
    roll_back();
  }
}

void Transactor::end_backend(int64_t pid) {
  connection_.ask("SELECT pg_terminate_backend($1::bigint::integer)", {bigint(pid)},
                  fresh_deadline());
}

void Transactor::rehearse(Time deadline) {
  const Array bytes(Array::kBytea);
  const Array numbers(Array::kBigint);
  const Array times(Array::kTimestamptz);
  begin(deadline);
  queue(sql::kSettings, {"0", "0"});
  queue(sql::kStore,
        {bytes.bytes(), bytes.bytes(), numbers.bytes(), numbers.bytes(), times.bytes()});
  queue(sql::kDrawCas, {bigint(1)});
  queue(sql::kRemove, {bytes.bytes()});
  queue(sql::kSettleFlush, {bigint(Clocks::kLongAgo)});
  roll_back();
}

}  // namespace larder::postgres
