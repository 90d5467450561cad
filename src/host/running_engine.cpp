#include "host/running_engine.hpp"

#include "base/log.hpp"
#include "larder/engine/batch.hpp"

namespace larder::host {
namespace {

constexpr uint32_t kRequiredOperations =
    LARDER_OP_BIT(LARDER_OP_GET) | LARDER_OP_BIT(LARDER_OP_PUT) | LARDER_OP_BIT(LARDER_OP_REMOVE);

std::atomic<bool> any_engine_failed{false};

log::Level level_of(int level) {
  if (level <= LARDER_LOG_DEBUG) return log::Level::kDebug;
  if (level == LARDER_LOG_INFO) return log::Level::kInfo;
  return level == LARDER_LOG_WARNING ? log::Level::kWarning : log::Level::kError;
}

}  // namespace

bool engine_wants_failing_exit() {
  return any_engine_failed.load();
}

Engine& Engine::owner_of(const larder_host* host) {
  return *static_cast<const Services*>(host)->owner;
}

Engine::Engine(Options options, const Clock& clock)
    : options_(std::move(options)),
      clock_(clock),
      services_{
          {.struct_bytes = sizeof(larder_host),
           .abi_version = LARDER_ABI_VERSION,
           .memory_bytes = options_.memory_bytes,
           .max_value_bytes = options_.max_value_bytes,
           .worker_threads = options_.worker_threads,
           .may_evict = options_.may_evict ? 1U : 0U,
           .now = [](const larder_host* host) { return owner_of(host).clock_.now(); },
           .log = [](const larder_host*, int level,
                     const char* message) { log::write(level_of(level), message); },
           .evicted =
               [](const larder_host* host, const char* key, size_t bytes, const larder_item* item) {
                 owner_of(host).options_.on_eviction({key, bytes}, *item);
               },
           .request_shutdown =
               [](const larder_host* host) { owner_of(host).options_.on_shutdown_request(); },
           .wall_lead = [](const larder_host* host) { return owner_of(host).clock_.wall_lead(); },
           .fail_on_exit = [](const larder_host*) { any_engine_failed.store(true); }},
          this},
      engine_(load_engine(options_.choice, services_)),
      operations_(engine_->operations | kRequiredOperations) {}

Engine::~Engine() {
  engine_->destroy(engine_);
}

std::string_view Engine::description() const {
  return engine_->description != nullptr ? engine_->description : engine_->name;
}

bool Engine::execute(Batch& batch) {
  if (refusing_.load(std::memory_order_relaxed)) {
    larder::Batch(batch).fail_remaining("shutting down");
    return true;
  }
  return engine_->execute(engine_, &batch) != LARDER_PENDING;
}

void* Engine::open_session(int socket) {
  return engine_->open_session != nullptr ? engine_->open_session(engine_, socket) : nullptr;
}

void Engine::close_session(void* session) {
  if (engine_->close_session != nullptr) engine_->close_session(engine_, session);
}

void Engine::quiesce() {
  if (engine_->quiesce != nullptr) engine_->quiesce(engine_);
}

}  // namespace larder::host
