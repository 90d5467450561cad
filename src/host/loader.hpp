#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "inherit/inherit.hpp"
#include "larder/engine.h"
#include "larder/settings.h"

namespace larder::host {

// What -E, -e, --engine-abi, --memory-tier, --compress and --inherit say.
struct EngineChoice {
  // These two are linked in.
  static constexpr std::string_view kMemory = "memory";
  static constexpr std::string_view kFlash = "flash";

  std::string name{kMemory};  // a name, or a path if it has a slash or ends in .so
  std::optional<std::string> config;
  std::string classic_abi;
  bool memory_tier = false;
  std::string compress = "auto";
  inherit::Settings inherit{};

  bool is_built_in() const { return name == kMemory || name == kFlash; }
  bool overflows_to_disk() const { return name == kFlash; }
};

// Whether -E would find a library under this bare name.
bool is_installed_engine(const std::string& name);

// Finds, loads and starts an engine. Throws std::runtime_error with the cause. Libraries stay
// loaded for the life of the process, as their threads and thread-local destructors may outlive
// `destroy`.
larder_engine* load_engine(const EngineChoice& choice, const larder_host& host);

struct Setting {
  std::string name;
  std::string value;
  int kind;  // larder_setting_kind
};

// What an engine makes of its settings.
struct SettingsVerdict {
  std::vector<Setting> settings;
  std::string error;  // empty if they are good
};

// Loads the engine's library, and starts nothing. Nothing if the engine lacks
// larder_check_settings. Throws std::runtime_error if there is no such engine.
std::optional<SettingsVerdict> check_settings(const EngineChoice& choice, const larder_host& host);

}  // namespace larder::host
