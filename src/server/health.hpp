#pragma once

#include "options/options.hpp"

namespace larder::server {

// For --check-health. Throws std::runtime_error unless a server with these options is serving.
void check_health(const options::Options& options);

}  // namespace larder::server
