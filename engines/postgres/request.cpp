#include "request.hpp"

namespace larder::postgres {

void Request::plan_run(Time new_deadline) {
  constexpr size_t kRunValueBytes = 4 << 20;
  deadline = new_deadline;
  goes_alone = has_delivered = false;
  count = value_bytes = 0;
  lane = kReadLane;
  for (const larder_op* op : batch.ops().subspan(first)) {
    if (op->kind > LARDER_OP_TOUCH || value_bytes >= kRunValueBytes) break;
    if (op->kind != LARDER_OP_GET) lane = kWriteLane;
    value_bytes += op->item.value_bytes;
    ++count;
  }
  if (count == 0) {
    lane = kChoreLane;
    count = 1;
  }
}

bool Request::advance() {
  const auto ops = batch.ops();
  while (first < ops.size() && ops[first]->status != LARDER_NOT_RUN) ++first;
  return first < ops.size() && !batch.full();
}

void Request::forget_results() const {
  for (larder_op* op : run()) {
    op->status = LARDER_NOT_RUN;
    op->result = {};
    op->number = 0;
  }
}

}  // namespace larder::postgres
