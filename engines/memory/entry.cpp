#include "memory/entry.hpp"

#include <optional>

#include "larder/engine/base.hpp"
#include "memory/janitor.hpp"
#include "memory/snapshot_file.hpp"
#include "memory/store.hpp"

namespace larder::memory {
namespace {

// Append and prepend are left to the host: they copy the whole value either way.
class MemoryEngine final : public Engine {
 public:
  MemoryEngine(const larder_host& server, Config& config)
      : Engine(server, "memory", "items packed in segments, evicted by S3-FIFO",
               {LARDER_OP_INCREMENT, LARDER_OP_DECREMENT, LARDER_OP_TOUCH, LARDER_OP_FLUSH,
                LARDER_OP_SCAN, LARDER_OP_STATS, LARDER_OP_RESIZE}),
        store_(server) {
    const std::optional<std::string> file = config.text("file");
    config.reject_unknown();
    if (file) snapshot_.emplace(config.required("file"), store_, server);
    janitor_.emplace(store_, server);
  }

  larder_progress execute(Batch batch) override {
    store_.execute(batch);
    return LARDER_DONE;
  }

 private:
  Store store_;
  std::optional<SnapshotFile> snapshot_;
  std::optional<Janitor> janitor_;  // stops before the snapshot is saved
};

}  // namespace

larder_engine* create_engine(const larder_host* host, const char* config, char* error,
                             size_t error_bytes) {
  return larder::create_engine<MemoryEngine>(host, config, error, error_bytes);
}

}  // namespace larder::memory
