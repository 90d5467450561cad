// The transactions that serve operations on keys. Each sets the status of the operations that it
// ran. If it throws, those statuses are void.
#pragma once

#include <span>

#include "request.hpp"
#include "session.hpp"

namespace larder::postgres {

// One statement, and so one snapshot.
void read_items(Session& session, std::span<Request> requests, Time deadline);

// One commit.
void write_items(Session& session, std::span<Request> requests, Time deadline, Duration lock_wait);

}  // namespace larder::postgres
