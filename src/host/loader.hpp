#pragma once

#include <optional>
#include <string>

#include "larder/engine.h"

namespace larder::host {

// What -E, -e, --engine-abi and --memory-tier say.
struct EngineChoice {
  std::string name = "memory";  // a name, or a path if it has a slash or ends in .so
  std::optional<std::string> config;
  std::string classic_abi;
  bool memory_tier = false;
};

// Finds, loads and starts an engine. Throws std::runtime_error with the cause. Libraries stay
// loaded for the life of the process, as their threads and thread-local destructors may outlive
// `destroy`.
larder_engine* load_engine(const EngineChoice& choice, const larder_host& host);

}  // namespace larder::host
