#include "chores.hpp"

#include <algorithm>
#include <vector>

#include "group.hpp"
#include "page.hpp"

namespace larder::postgres {
namespace {

uint32_t flush(Session& session, const Request& request, const larder_op& op) {
  session.begin(request.deadline);
  session.round_trip();  // which brings the clocks' offset up to date
  const Expiry at =
      session.shared().clocks.database_expiry(op.item.expires_at, request.batch.now());
  session.queue(sql::kFlush, {bigint(at.value_or(Clocks::kLongAgo))});
  session.queue(sql::kGeneration);
  session.round_trip();
  session.commit();
  return LARDER_OK;
}

// The cursor is the last key that was looked at.
uint32_t scan(Session& session, const Request& request, larder_op& op) {
  constexpr uint64_t kMostRows = 1000;
  const auto limit = static_cast<int>(std::clamp<uint64_t>(op.amount, 1, kMostRows));
  const Page page = read_page(session, key_of(op), limit, request.deadline);
  for (int row = 0; row < page.rows.count(); ++row) {
    if (page.rows.number(row, Page::kIsLive) == 0) continue;
    request.batch.emit_key(page.rows.bytes(row, sql::kWhich),
                           item_of(page.rows, row, session.shared().clocks));
  }
  op.number = page.skips_row ? 1 : 0;
  return request.batch.copy_value(op, page.next) ? LARDER_OK : LARDER_NO_SPACE;
}

uint32_t reset(Counters& counters) {
  for (Counter* counter :
       {&counters.items_stored, &counters.rows_swept, &counters.reads, &counters.commits,
        &counters.retries, &counters.failures, &counters.unknown_outcomes, &counters.lock_waits,
        &counters.damage_met, &counters.stalled_ended}) {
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

}  // namespace larder::postgres
