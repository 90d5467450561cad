// The operations that change nothing on disk.
#pragma once

#include "disk/common/context.hpp"
#include "disk/common/store.hpp"

namespace larder::disk {

inline bool is_query(const larder_op& op) {
  return op.kind == LARDER_OP_GET || op.kind == LARDER_OP_SCAN ||
         op.kind == LARDER_OP_SCAN_PREFIX || op.kind == LARDER_OP_STATS ||
         op.kind == LARDER_OP_BACKUP;
}

// The operations that have no status yet. They are always the end of the batch.
Ops remaining_ops(Batch batch);
// Whether a batch has no more to run, either because all is done or because it is full.
bool is_finished(Batch batch);

// Answers all the queries that come next in the batch.
void run_queries(Context& context, Store& store, Batch batch);

}  // namespace larder::disk
