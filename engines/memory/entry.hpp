#pragma once

#include <string>

#include "larder/engine.h"
#include "larder/settings.h"

namespace larder::memory {

// The memory engine's larder_create_engine.
larder_engine* create_engine(const larder_host* host, const char* config, char* error,
                             size_t error_bytes);
// Its larder_check_settings.
int check_settings(const larder_host* host, const char* config, larder_report_setting report,
                   void* context, char* error, size_t error_bytes);

// For a run that names a memory file and does not use it, which would leave its items stale. Throws
// if the file is neither a snapshot of a known format nor memcached's.
void discard_snapshot(const std::string& path, const larder_host& host);

}  // namespace larder::memory
