#pragma once

#include "larder/engine.h"
#include "larder/settings.h"
#include "memory/eviction/reserves.hpp"

namespace larder::memory {

// The memory engine's larder_create_engine.
larder_engine* create_engine(const larder_host* host, const char* config, char* error,
                             size_t error_bytes);
// Its larder_check_settings.
int check_settings(const larder_host* host, const char* config, larder_report_setting report,
                   void* context, char* error, size_t error_bytes);
// The reserves in settings that it has accepted.
std::vector<Reserve> reserves_in(std::string_view config);

}  // namespace larder::memory
