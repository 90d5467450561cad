#pragma once

#include "base/clock.hpp"

namespace larder::server {

// All of main but the choice of a clock, and of the keys that are sampled. Returns the exit status.
int run(int argc, char** argv, const Clock& clock, uint64_t sample_seed);

}  // namespace larder::server
