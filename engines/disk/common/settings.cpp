#include "disk/common/settings.hpp"

namespace larder::disk {

Settings::Settings(Config& config, uint64_t least_max_bytes)
    : path(config.folder("path")),
      sync_name(config.choice("sync", {"always", "interval", "never"})),
      sync_interval(config.number("sync_interval_ms", 1000, 1, 3'600'000)),
      max_bytes(config.size("max_size", 0)),
      read_threads(config.number("read_threads", 4, 1, 256)),
      leap_hold_s(static_cast<int64_t>(config.number("leap_hold_s", 600, 0, 30 * 86400))) {
  // First, so that a misspelt `path` is called what it is.
  config.reject_unknown();
  config.required("path");
  if (sync_name == "interval") sync = SyncMode::kInterval;
  if (sync_name == "never") sync = SyncMode::kNever;
  if (max_bytes != 0 && max_bytes < least_max_bytes) {
    throw ConfigError("max_size is " + std::to_string(max_bytes) + " bytes; the least is " +
                      std::to_string(least_max_bytes >> 20) + "m");
  }
}

}  // namespace larder::disk
