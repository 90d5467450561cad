// The work that concerns the whole table.
#pragma once

#include "job.hpp"
#include "job_queue.hpp"
#include "transactor.hpp"

namespace larder::postgres {

// Runs a FLUSH, SCAN, SCAN_PREFIX or STATS.
void run_table_op(Transactor& transactor, JobQueue& queue, Job& job);

}  // namespace larder::postgres
