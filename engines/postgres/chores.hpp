// The work that concerns the whole table.
#pragma once

#include "queue.hpp"
#include "request.hpp"
#include "session.hpp"

namespace larder::postgres {

// Runs a FLUSH, SCAN or STATS.
void run_chore(Session& session, Queue& queue, Request& request);

}  // namespace larder::postgres
