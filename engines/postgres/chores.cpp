#include "chores.hpp"

#include <algorithm>
#include <vector>

#include "group.hpp"

namespace larder::postgres {
namespace {

uint32_t flush(Session& session, const Request& request, const larder_op& op) {
  const Expiry at =
      session.shared().clocks.database_expiry(op.item.expires_at, request.batch.now());
  session.begin(request.deadline);
  session.queue(sql::kFlush, {bigint(at.value_or(Clocks::kLongAgo))});
  session.round_trip();
  session.commit();
  return LARDER_OK;
}

// The cursor is the last key that was looked at.
uint32_t scan(Session& session, const Request& request, larder_op& op) {
  constexpr uint64_t kMostRows = 1000;
  constexpr int kIsLive = sql::kValue;
  const auto limit = static_cast<int>(std::clamp<uint64_t>(op.amount, 1, kMostRows));
  session.begin_brief(request.deadline);
  session.queue(sql::kScan, {key_of(op), bigint(limit)});
  const Rows rows = std::move(session.round_trip()[0]);
  for (int row = 0; row < rows.count(); ++row) {
    if (rows.number(row, kIsLive) == 0) continue;
    request.batch.emit_key(rows.bytes(row, sql::kWhich),
                           item_of(rows, row, session.shared().clocks));
  }
  if (rows.count() < limit) return LARDER_OK;
  const bool has_room = request.batch.copy_value(op, rows.bytes(limit - 1, sql::kWhich));
  return has_room ? LARDER_OK : LARDER_NO_SPACE;
}

uint32_t reset(Counters& counters) {
  for (Counter* counter :
       {&counters.items_stored, &counters.rows_swept, &counters.reads, &counters.commits,
        &counters.retries, &counters.failures, &counters.unknown_outcomes}) {
    *counter = 0;
  }
  return LARDER_OK;
}

uint32_t report(Session& session, Queue& queue, const Request& request, const larder_op& op) {
  constexpr int64_t kMostRowsCounted = 10'000;
  if (key_of(op) == "reset") return reset(session.shared().counters);
  if (op.key_bytes != 0) return LARDER_NOT_FOUND;
  session.begin_brief(request.deadline);
  session.queue(sql::kMeasure, {bigint(kMostRowsCounted)});
  const Rows rows = std::move(session.round_trip()[0]);
  request.batch.emit_stat("curr_items", rows.number(0, 0));
  request.batch.emit_stat("bytes", rows.number(0, 1));
  queue.emit_stats(request.batch);
  return LARDER_OK;
}

}  // namespace

void run_chore(Session& session, Queue& queue, Request& request) {
  larder_op& op = *request.run().front();
  if (op.kind == LARDER_OP_FLUSH) {
    op.status = flush(session, request, op);
  } else if (op.kind == LARDER_OP_SCAN) {
    op.status = scan(session, request, op);
  } else if (op.kind == LARDER_OP_STATS) {
    op.status = report(session, queue, request, op);
  } else {
    op.status = LARDER_UNSUPPORTED;
  }
}

void Sweeper::sweep(Session& session) {
  constexpr std::chrono::seconds kInterval(1);
  Shared& shared = session.shared();
  due_at_ = steady_now() + kInterval;
  session.compare_clocks();

  // Large values may make a full step too slow, so a step that fails is followed by a smaller one.
  const int64_t limit = std::exchange(rows_, std::max<int64_t>(rows_ / 4, 1));
  const Time started_at = steady_now();
  session.begin(started_at + shared.settings.timeout);
  session.queue(sql::kSettleFlush);
  session.queue(sql::kSweepExpired, {bigint(limit)});
  session.queue(sql::kSweepFlushed, {bigint(limit)});
  // A sweep that is lost is done again, so it need not wait for the disk or for a standby.
  session.queue(sql::kCommitLazily);
  const std::vector<Rows> results = session.round_trip();
  session.commit();

  const int64_t removed = results[1].number(0, 0) + results[2].number(0, 0);
  shared.counters.rows_swept += removed;
  const auto took = steady_now() - started_at;
  if (took < shared.settings.timeout / 8) rows_ = std::min(limit * 2, kMostRows);
  if (removed >= limit) due_at_ = steady_now();
}

}  // namespace larder::postgres
