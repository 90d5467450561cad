#include "job.hpp"

#include <algorithm>

namespace larder::postgres {
namespace {

bool is_get(const larder_op* op) {
  return op->kind == LARDER_OP_GET;
}

// A run is gets alone or writes alone, so that gets go to a reader. But where a few gets stand
// between writes, a commit for each write would be many times slower. That transaction has to read,
// and so takes the few gets at its ends too, which saves two trips.
size_t run_length(std::span<larder_op* const> ops) {
  constexpr std::ptrdiff_t kFewGets = 32;
  auto end = ops.begin();
  size_t first_stretch = 0;
  int write_stretches = 0;
  while (end != ops.end()) {
    const bool gets = is_get(*end);
    const auto next = std::find_if(end, ops.end(), [&](auto* op) { return is_get(op) != gets; });
    if (end == ops.begin()) first_stretch = next - end;
    if (gets && next - end > kFewGets) break;
    write_stretches += gets ? 0 : 1;
    end = next;
  }
  return write_stretches > 1 ? end - ops.begin() : first_stretch;
}

}  // namespace

void Job::plan_run(Time new_deadline) {
  deadline = new_deadline;
  unexplained_waits = 0;
  goes_alone = has_delivered = false;
  limit_run(LARDER_MAX_BATCH_OPS);
}

void Job::limit_run(size_t most_ops) {
  constexpr size_t kRunValueBytes = 4 << 20;
  auto ops = batch.ops().subspan(first);
  size_t fitting = 0;
  for (size_t bytes = 0; fitting < std::min(ops.size(), most_ops) && bytes < kRunValueBytes;) {
    const larder_op& op = *ops[fitting];
    if (op.kind > LARDER_OP_TOUCH || op.status != LARDER_NOT_RUN) break;
    bytes += op.item.value_bytes;
    ++fitting;
  }
  count = fitting == 0 ? 1 : run_length(ops.first(fitting));
  lane = fitting == 0 ? kTableLane : std::ranges::all_of(run(), is_get) ? kReadLane : kWriteLane;
  value_bytes = 0;
  for (const larder_op* op : run()) value_bytes += op->item.value_bytes;
}

bool Job::advance() {
  const auto ops = batch.ops();
  while (first < ops.size() && ops[first]->status != LARDER_NOT_RUN) ++first;
  return first < ops.size() && !batch.full();
}

void Job::forget_results() const {
  for (larder_op* op : run()) {
    op->status = LARDER_NOT_RUN;
    op->result = {};
    op->number = 0;
  }
}

void Job::give_up(const char* cause) {
  failure = cause;
  const auto ops = batch.ops();
  for (size_t at = first; at < ops.size(); ++at) {
    const bool is_spoilt = has_delivered && at < first + count;
    const bool may_go_on = ops[at]->kind == LARDER_OP_GET && lane != kReadLane && !is_spoilt;
    if (ops[at]->status == LARDER_NOT_RUN && !may_go_on) fail(*ops[at], cause);
  }
}

// The host sends again only operations at the end of a batch, so none may be left before one that
// has failed.
void Job::complete() const {
  if (failure != nullptr) {
    auto ops = batch.ops();
    while (ops.back()->status == LARDER_NOT_RUN) ops = ops.first(ops.size() - 1);
    for (larder_op* op : ops) {
      if (op->status == LARDER_NOT_RUN) fail(*op, failure);
    }
  }
  batch.complete();
}

}  // namespace larder::postgres
