#pragma once

#include "larder/engine.h"

namespace larder::memory {

// The memory engine's larder_create_engine.
larder_engine* create_engine(const larder_host* host, const char* config, char* error,
                             size_t error_bytes);

}  // namespace larder::memory
