#include "pq_connection.hpp"

#include <poll.h>

#include <algorithm>
#include <array>
#include <optional>

namespace larder::postgres {
namespace {

constexpr int kBinaryFormat = 1;

std::string on_one_line(std::string_view text) {
  std::string line;
  for (const char c : text) {
    if (static_cast<uint8_t>(c) > ' ') {
      line += c;
    } else if (!line.ends_with(' ')) {
      line += ' ';
    }
  }
  if (line.ends_with(' ')) line.pop_back();
  return line;
}

std::string field_of(const PGresult* result, int code) {
  const char* text = PQresultErrorField(result, code);
  return text != nullptr ? text : "";
}

// The primary message alone: the details may quote keys and values.
DatabaseError error_of(const PGresult* result) {
  const std::string sqlstate = field_of(result, PG_DIAG_SQLSTATE);
  if (sqlstate.empty()) return {DatabaseError::kLost, on_one_line(PQresultErrorMessage(result))};
  const bool ends_session =
      field_of(result, PG_DIAG_SEVERITY_NONLOCALIZED) != "ERROR" || sqlstate.starts_with("08");
  return {ends_session ? DatabaseError::kLost : DatabaseError::kRefused,
          on_one_line(field_of(result, PG_DIAG_MESSAGE_PRIMARY)), sqlstate};
}

// Parameters as libpq takes them.
struct Bound {
  static constexpr size_t kMost = 8;

  explicit Bound(PqConnection::Parameters parameters) {
    formats.fill(kBinaryFormat);
    for (const std::string_view parameter : parameters) {
      values.at(count) = parameter.empty() ? "" : parameter.data();  // a null pointer is NULL
      lengths.at(count++) = static_cast<int>(parameter.size());
    }
  }

  int count = 0;
  std::array<const char*, kMost> values{};
  std::array<int, kMost> lengths{};
  std::array<int, kMost> formats{};
};

}  // namespace

PqConnection::PqConnection(const Keywords& keywords, const std::atomic<Time>& give_up_at)
    : give_up_at_(give_up_at) {
  std::vector<const char*> names;
  std::vector<const char*> values;
  for (const auto& [name, value] : keywords) {
    names.push_back(name.c_str());
    values.push_back(value.c_str());
  }
  names.push_back(nullptr);
  values.push_back(nullptr);
  connection_.reset(PQconnectdbParams(names.data(), values.data(), 0));
  check(PQstatus(raw()) == CONNECTION_OK);
  PQsetNoticeReceiver(raw(), on_notice, this);
  check(PQsetnonblocking(raw(), 1) == 0 && PQenterPipelineMode(raw()) == 1);
}

// A commit whose wait for a synchronous standby is cancelled succeeds, with only a warning.
void PqConnection::on_notice(void* self, const PGresult* notice) {
  PqConnection& connection = *static_cast<PqConnection*>(self);
  const std::string source = field_of(notice, PG_DIAG_SOURCE_FUNCTION);
  connection.has_had_notice_ |= !source.empty();
  connection.replication_was_skipped_ |= source == "SyncRepWaitForLSN";
}

// INFO is sent whatever client_min_messages is, and is not logged by default.
bool PqConnection::passes_notices(Time deadline) {
  if (!has_had_notice_) ask("DO 'BEGIN RAISE INFO ''larder''; END'", {}, deadline);
  return has_had_notice_;
}

void PqConnection::check(bool succeeded) const {
  if (!succeeded) throw DatabaseError(DatabaseError::kLost, on_one_line(PQerrorMessage(raw())));
}

void PqConnection::queue(const std::string& sql, Parameters parameters) {
  const Bound bound(parameters);
  check(PQsendQueryParams(raw(), sql.c_str(), bound.count, nullptr, bound.values.data(),
                          bound.lengths.data(), bound.formats.data(), kBinaryFormat) == 1);
}

void PqConnection::queue_prepare(const char* name, const std::string& sql) {
  check(PQsendPrepare(raw(), name, sql.c_str(), 0, nullptr) == 1);
}

void PqConnection::queue_prepared(const char* name, Parameters parameters) {
  const Bound bound(parameters);
  check(PQsendQueryPrepared(raw(), name, bound.count, bound.values.data(), bound.lengths.data(),
                            bound.formats.data(), kBinaryFormat) == 1);
}

void PqConnection::queue_pause() {
  check(PQpipelineSync(raw()) == 1);
  ++pauses_;
}

void PqConnection::wait_for_socket(short events, Time deadline) {
  constexpr int64_t kSliceMs = 100;  // how soon a change of give_up_at_ is noticed
  pollfd socket{.fd = PQsocket(raw()), .events = events};
  check(socket.fd >= 0);
  for (;;) {
    const auto left = std::min(deadline, give_up_at_.load()) - steady_now();
    const int64_t left_ms = std::chrono::ceil<std::chrono::milliseconds>(left).count();
    if (left_ms <= 0) throw DatabaseError(DatabaseError::kTimedOut, "no answer in time");
    if (poll(&socket, 1, static_cast<int>(std::min(left_ms, kSliceMs))) > 0) break;
  }
  check(PQconsumeInput(raw()) == 1);
}

Rows PqConnection::next_result(Time deadline) {
  while (PQisBusy(raw()) == 1) wait_for_socket(POLLIN, deadline);
  return Rows(PQgetResult(raw()));
}

std::vector<Rows> PqConnection::round_trip(Time deadline) {
  queue_pause();
  for (int unsent = 0; (unsent = PQflush(raw())) != 0;) {
    check(unsent > 0);
    wait_for_socket(POLLIN | POLLOUT, deadline);
  }

  std::vector<Rows> results;
  std::optional<DatabaseError> refusal;
  while (pauses_ > 0) {
    Rows rows = next_result(deadline);
    if (rows.get() == nullptr) {  // the end of one statement's results
      check(PQstatus(raw()) == CONNECTION_OK);
      continue;
    }
    const ExecStatusType status = PQresultStatus(rows.get());
    if (status == PGRES_PIPELINE_SYNC) {
      --pauses_;
    } else if (status == PGRES_FATAL_ERROR) {
      const DatabaseError error = error_of(rows.get());
      if (error.kind == DatabaseError::kLost) throw DatabaseError(error);
      if (!refusal) refusal = error;
    } else {
      results.push_back(std::move(rows));
    }
  }
  if (refusal) throw DatabaseError(*refusal);
  if (replication_was_skipped_) {
    throw DatabaseError(DatabaseError::kLost, "the wait for a synchronous standby was cancelled");
  }
  return results;
}

std::string PqConnection::take_quoted(char* quoted) const {
  const std::unique_ptr<char, decltype(&PQfreemem)> owner(quoted, PQfreemem);
  check(quoted != nullptr);
  return quoted;
}

std::string PqConnection::quote_identifier(std::string_view name) const {
  return take_quoted(PQescapeIdentifier(raw(), name.data(), name.size()));
}

std::string PqConnection::quote_literal(std::string_view text) const {
  return take_quoted(PQescapeLiteral(raw(), text.data(), text.size()));
}

}  // namespace larder::postgres
