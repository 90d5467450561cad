#pragma once

#include "cluster.hpp"
#include "larder/engine/batch.hpp"
#include "task.hpp"

namespace larder::valkey {

// Answers a STATS. Besides the usual groups there are "nodes" and "health".
Task report_stats(Shared& shared, Cluster& cluster, Batch batch, larder_op& op);

}  // namespace larder::valkey
