#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include "larder/engine/config.hpp"

namespace larder::disk {

enum class SyncMode { kAlways, kInterval, kNever };

// The settings that both engines take.
struct Settings {
  // Also refuses unknown settings, so an engine reads its own first. Throws ConfigError.
  Settings(Config& config, uint64_t least_max_bytes);

  std::string path;
  std::string sync_name;
  SyncMode sync = SyncMode::kAlways;
  std::chrono::milliseconds sync_interval;
  uint64_t max_bytes;  // 0 for no bound
  size_t read_threads;
  int64_t leap_hold_s;
};

}  // namespace larder::disk
