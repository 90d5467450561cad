#include "memory/entry.hpp"

#include <optional>

#include "kit/chore.hpp"
#include "larder/engine/base.hpp"
#include "memory/snapshot/file.hpp"
#include "memory/store_engine.hpp"

namespace larder::memory {
namespace {

using namespace std::chrono_literals;

struct Settings {
  SnapshotFile::Settings snapshot;
  Compressor::Mode compression;
  std::vector<Reserve> reserves;
  uint64_t first_cas;  // no CAS is this or less
};

Settings read_settings(const larder_host& host, Config& config) {
  using enum Compressor::Mode;
  const std::string mode = config.choice("compress", {"auto", "off", "always"});
  Settings settings{
      {.path = config.file("file"),
       .max_age_s = static_cast<int64_t>(config.number("max_age_s", 0, 0, UINT32_MAX))},
      mode == "auto"  ? kWhenShort
      : mode == "off" ? kOff
                      : kAlways,
      Reserves::parse(config.text("reserve", ""), host.memory_bytes),
      config.number("first_cas", 0, 0, INT64_MAX)};
  config.reject_unknown();
  if (config.text("file")) config.required("file");
  return settings;
}

class MemoryEngine final : public StoreEngine {
 public:
  MemoryEngine(const larder_host& server, Config& config)
      : MemoryEngine(server, read_settings(server, config)) {}

  MemoryEngine(const larder_host& server, const Settings& settings)
      : StoreEngine(server, "memory", "items packed in segments, evicted by hit density",
                    settings.compression, settings.reserves, settings.first_cas) {
    if (!settings.snapshot.path.empty()) snapshot_.emplace(settings.snapshot, store(), server);
    janitor_.emplace("larder-janitor", [this] { return tidy(); });
    compression_.emplace("larder-compress", [this] { return compress(); });
  }

  larder_progress execute(Batch batch) override {
    store().execute(batch);
    return LARDER_DONE;
  }

 private:
  std::chrono::microseconds compress() {
    try {
      if (store().compressor().step(Time::of(host()), true)) return 0us;
    } catch (const std::bad_alloc&) {
      log(LARDER_LOG_WARNING, "compression pauses: the system has no memory for it");
      return 60s;
    }
    return store().compressor().rest();
  }

  std::optional<SnapshotFile> snapshot_;
  // These stop before the snapshot is saved.
  std::optional<kit::Chore> janitor_;
  std::optional<kit::Chore> compression_;
};

}  // namespace

larder_engine* create_engine(const larder_host* host, const char* config, char* error,
                             size_t error_bytes) {
  return larder::create_engine<MemoryEngine>(host, config, error, error_bytes);
}

int check_settings(const larder_host* host, const char* config, larder_report_setting report,
                   void* context, char* error, size_t error_bytes) {
  return larder::check_settings(read_settings, host, config, report, context, error, error_bytes);
}

std::vector<Reserve> reserves_in(std::string_view config) {
  return Reserves::parse(Config(config).text("reserve", ""), UINT64_MAX);
}

}  // namespace larder::memory
