#include "job.hpp"

#include <algorithm>

namespace larder::postgres {

void Job::plan_run(Time new_deadline) {
  deadline = new_deadline;
  unexplained_waits = 0;
  goes_alone = has_delivered = false;
  limit_run(LARDER_MAX_BATCH_OPS);
}

// Gets go to a reader, except a few between two writes: a commit for each write of a mixed pipeline
// would be many times slower.
void Job::limit_run(size_t most_ops) {
  constexpr size_t kRunValueBytes = 4 << 20;
  constexpr size_t kMostGetsBetweenWrites = 32;
  const auto ops = batch.ops().subspan(first);
  lane = ops.front()->kind == LARDER_OP_GET ? kReadLane : kWriteLane;
  count = value_bytes = 0;
  for (size_t at = 0; at < std::min(ops.size(), most_ops) && value_bytes < kRunValueBytes; ++at) {
    const larder_op& op = *ops[at];
    if (op.kind > LARDER_OP_TOUCH || op.status != LARDER_NOT_RUN) break;
    const bool suits_lane = (op.kind == LARDER_OP_GET) == (lane == kReadLane);
    if (suits_lane) {
      count = at + 1;
      value_bytes += op.item.value_bytes;
    } else if (lane == kReadLane || at - count == kMostGetsBetweenWrites) {
      break;
    }
  }
  if (count == 0) {
    lane = kChoreLane;
    count = 1;
  }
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
