#include "memory/entry.hpp"

#include <optional>

#include "larder/engine/base.hpp"
#include "memory/janitor.hpp"
#include "memory/snapshot_file.hpp"
#include "memory/store.hpp"

namespace larder::memory {
namespace {

SnapshotFile::Settings read_settings(const larder_host& /*host*/, Config& config) {
  SnapshotFile::Settings snapshot{
      .path = config.file("file"),
      .max_age_s = static_cast<int64_t>(config.number("max_age_s", 0, 0, UINT32_MAX))};
  config.reject_unknown();
  if (config.text("file")) config.required("file");
  return snapshot;
}

// Append and prepend are left to the host: they copy the whole value either way.
class MemoryEngine final : public Engine {
 public:
  MemoryEngine(const larder_host& server, Config& config)
      : Engine(server, "memory", "items packed in segments, evicted by measured use",
               {LARDER_OP_INCREMENT, LARDER_OP_DECREMENT, LARDER_OP_TOUCH, LARDER_OP_FLUSH,
                LARDER_OP_SCAN, LARDER_OP_STATS, LARDER_OP_RESIZE}),
        store_(server) {
    const SnapshotFile::Settings snapshot = read_settings(server, config);
    if (!snapshot.path.empty()) snapshot_.emplace(snapshot, store_, server);
    janitor_.emplace(store_, server);
    reserve_room = [](larder_engine* self, uint32_t bytes, larder_room** room) noexcept {
      return static_cast<MemoryEngine*>(self)->reserve(bytes, *room);
    };
    release_room = [](larder_engine*, larder_room* room) noexcept {
      delete static_cast<Room*>(room);
    };
  }

  larder_progress execute(Batch batch) override {
    store_.execute(batch);
    return LARDER_DONE;
  }

 private:
  uint32_t reserve(uint32_t value_bytes, larder_room*& granted) {
    try {
      std::unique_ptr<Room> room;
      const uint32_t status = store_.reserve(value_bytes, Time::of(host()), room);
      granted = room.release();
      return status;
    } catch (const std::bad_alloc&) {
      return LARDER_NO_SPACE;
    }
  }

  Store store_;
  std::optional<SnapshotFile> snapshot_;
  std::optional<Janitor> janitor_;  // stops before the snapshot is saved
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
