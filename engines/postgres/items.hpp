// The transactions that serve operations on keys. Each sets the status of the operations that it
// ran. If it throws, those statuses are void.
#pragma once

#include <span>

#include "job.hpp"
#include "transactor.hpp"

namespace larder::postgres {

// One statement, and so one snapshot.
void read_items(Transactor& transactor, std::span<Job> jobs, Time deadline);

// One commit.
void write_items(Transactor& transactor, std::span<Job> jobs, Time deadline, Duration lock_wait);

}  // namespace larder::postgres
