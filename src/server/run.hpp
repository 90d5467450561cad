#pragma once

#include "base/clock.hpp"

namespace larder::server {

// All of main but the choice of a clock. Returns the exit status.
int run(int argc, char** argv, const Clock& clock);

}  // namespace larder::server
