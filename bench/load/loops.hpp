#pragma once

#include "connection.hpp"
#include "options.hpp"

namespace load {

// Runs the load until every request is answered. Throws std::runtime_error at a wrong reply.
Totals run_load(const Options& options);

}  // namespace load
