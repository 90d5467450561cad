// Runs an engine that was written for one of memcached's classic interfaces as a larder_engine.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "larder/engine.h"

namespace larder::classic {

// `library` is from dlopen and exports create_instance. `abi` is the text of --engine-abi, or empty
// without one. Throws std::runtime_error with the cause.
//
// The classic callbacks carry no context, so a process can open one such engine only.
larder_engine* open_engine(void* library, const larder_host& host, std::string_view abi,
                           const std::optional<std::string>& config);

// Throws likewise if `open_engine` would for `abi` alone.
void require_known_abi(std::string_view abi);

}  // namespace larder::classic
