#include "memory/entry.hpp"

#include <optional>

#include "kit/chore.hpp"
#include "larder/engine/base.hpp"
#include "memory/snapshot/file.hpp"
#include "memory/store.hpp"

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

// Append and prepend are left to the host: they copy the whole value either way.
class MemoryEngine final : public Engine {
 public:
  MemoryEngine(const larder_host& server, Config& config)
      : MemoryEngine(server, read_settings(server, config)) {}

  MemoryEngine(const larder_host& server, const Settings& settings)
      : Engine(server, "memory", "items packed in segments, evicted by hit density",
               {LARDER_OP_INCREMENT, LARDER_OP_DECREMENT, LARDER_OP_TOUCH, LARDER_OP_FLUSH,
                LARDER_OP_SCAN, LARDER_OP_STATS, LARDER_OP_RESIZE, LARDER_OP_RELABEL}),
        store_(server, settings.compression, settings.reserves) {
    if (settings.first_cas != 0) {
      for (const auto& shard : store_.shards()) shard->skip_cas_past(settings.first_cas);
    }
    if (!settings.snapshot.path.empty()) snapshot_.emplace(settings.snapshot, &store_, server);
    janitor_.emplace("larder-janitor", [this] { return tidy(); });
    compression_.emplace("larder-compress", [this] { return compress(); });
    reserve_room = [](larder_engine* self, uint32_t bytes, larder_room** room) noexcept {
      return static_cast<MemoryEngine*>(self)->reserve(bytes, *room);
    };
    release_room = [](larder_engine*, larder_room* room) noexcept {
      delete static_cast<Room*>(room);
    };
    foresee = [](larder_engine* self, const larder_key* keys, size_t count) noexcept {
      static_cast<MemoryEngine*>(self)->store_.foresee({keys, count});
    };
  }

  larder_progress execute(Batch batch) override {
    store_.execute(batch);
    return LARDER_DONE;
  }

 private:
  // Frees what has expired or was flushed, gives memory back after the limit is lowered, and
  // readies more for a cache that grows. It works in short bursts, since a worker may be waiting
  // for this core or this shard.
  std::chrono::microseconds tidy() {
    const auto deadline = std::chrono::steady_clock::now() + 100us;
    while (store_.reclaimer().tidy(Time::of(host()))) {
      if (std::chrono::steady_clock::now() >= deadline) return 400us;
    }
    return store_.commons().arena.prepare_ahead() ? 20ms : 200ms;
  }

  std::chrono::microseconds compress() {
    try {
      if (store_.compressor().step(Time::of(host()), true)) return 0us;
    } catch (const std::bad_alloc&) {
      log(LARDER_LOG_WARNING, "compression pauses: the system has no memory for it");
      return 60s;
    }
    return store_.compressor().rest();
  }

  uint32_t reserve(uint32_t value_bytes, larder_room*& granted) {
    try {
      std::unique_ptr<Room> room;
      const uint32_t status = store_.reserve_room(value_bytes, Time::of(host()), room);
      granted = room.release();
      return status;
    } catch (const std::bad_alloc&) {
      return LARDER_NO_SPACE;
    }
  }

  Store store_;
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

}  // namespace larder::memory
