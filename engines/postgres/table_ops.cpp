#include "table_ops.hpp"

#include <algorithm>
#include <vector>

#include "group.hpp"
#include "page.hpp"

namespace larder::postgres {
namespace {

uint32_t flush(Transactor& transactor, const Job& job, const larder_op& op) {
  transactor.begin(job.deadline);
  transactor.round_trip();  // which brings the clocks' offset up to date
  const Expiry at = transactor.shared().clocks.database_expiry(op.item.expires_at, job.batch.now());
  transactor.queue(sql::kFlush, {bigint(at.value_or(Clocks::kLongAgo))});
  transactor.queue(sql::kGeneration);
  transactor.round_trip();
  transactor.commit();
  return LARDER_OK;
}

// The cursor is the last key that was looked at.
uint32_t scan(Transactor& transactor, const Job& job, larder_op& op) {
  constexpr uint64_t kMostRows = 1000;
  const auto limit = static_cast<int>(std::clamp<uint64_t>(op.amount, 1, kMostRows));
  const Page page = read_page(transactor, key_of(op), limit, job.deadline, value_of(op));
  for (int row = 0; row < page.rows.count(); ++row) {
    if (page.rows.number(row, Page::kIsLive) == 0) continue;
    job.batch.emit_key(page.rows.bytes(row, sql::kWhich),
                       item_of(page.rows, row, transactor.shared().clocks));
  }
  op.number = page.skips_row ? 1 : 0;
  return job.batch.copy_value(op, page.next) ? LARDER_OK : LARDER_NO_SPACE;
}

void report(Transactor& transactor, const JobQueue& queue, const Job& job, larder_op& op) {
  constexpr int64_t kMostRowsCounted = 10'000;
  transactor.shared().counters.answer_stats(job.batch, op, [&] {
    transactor.begin_brief(job.deadline);
    transactor.queue(sql::kMeasure, {bigint(kMostRowsCounted)});
    const Rows rows = std::move(transactor.round_trip()[0]);
    job.batch.emit_stat("curr_items", rows.number(0, 0));
    job.batch.emit_stat("bytes", rows.number(0, 1));
    transactor.shared().emit_gauges(job.batch, queue.size());
  });
}

}  // namespace

void run_table_op(Transactor& transactor, JobQueue& queue, Job& job) {
  larder_op& op = *job.run().front();
  if (op.kind == LARDER_OP_FLUSH) {
    op.status = flush(transactor, job, op);
  } else if (op.kind == LARDER_OP_SCAN || op.kind == LARDER_OP_SCAN_PREFIX) {
    op.status = scan(transactor, job, op);
  } else if (op.kind == LARDER_OP_STATS) {
    report(transactor, queue, job, op);
  } else {
    op.status = LARDER_UNSUPPORTED;
  }
}

}  // namespace larder::postgres
