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
      services_(make_services()),
      tier_memory_services_(services_),
      tier_(options_.choice.memory_tier),
      engine_(start()),
      operations_(engine_->operations | kRequiredOperations) {}

larder_engine* Engine::start() {
  EngineChoice choice = options_.choice;
  if (choice.is_built_in() && !choice.inherit.from.empty()) {
    choice.config =
        choice.config.value_or("") + " ;first_cas=" + std::to_string(inherit::first_cas());
  }
  larder_engine* own = tier_.cover(services_, load_engine(choice, services_),
                                   [this](uint64_t bytes) { return start_tier_memory(bytes); });
  return inherit::cover(services_, own, options_.choice.inherit,
                        [this] { turns_.forget_that_engine_waits(); });
}

Engine::Services Engine::make_services() {
  using Host = const larder_host*;
  const auto tenant_of = [](Host host, const char* key, size_t bytes) {
    return owner_of(host).options_.tenant_of({key, bytes});
  };
  return {{.struct_bytes = sizeof(larder_host),
           .abi_version = LARDER_ABI_VERSION,
           .memory_bytes = options_.memory_bytes,
           .max_value_bytes = options_.max_value_bytes,
           .worker_threads = options_.worker_threads,
           .may_evict = options_.may_evict ? 1U : 0U,
           .now = [](Host host) { return owner_of(host).clock_.now(); },
           .log = [](Host, int level, const char* text) { log::write(level_of(level), text); },
           .evicted =
               [](Host host, const char* key, size_t bytes, const larder_item* item) {
                 owner_of(host).tier_.invalidate({key, bytes});
                 owner_of(host).options_.on_eviction({key, bytes}, *item);
               },
           .request_shutdown = [](Host host) { owner_of(host).options_.on_shutdown_request(); },
           .wall_lead = [](Host host) { return owner_of(host).clock_.wall_lead(); },
           .fail_on_exit = [](Host) { any_engine_failed.store(true); },
           .has_tier = [](Host host) { return owner_of(host).tier_.is_wanted() ? 1 : 0; },
           .request_tier = [](Host host, uint64_t bytes) { owner_of(host).tier_.request(bytes); },
           .invalidate = [](Host host, const char* key,
                            size_t bytes) { owner_of(host).tier_.invalidate({key, bytes}); },
           .invalidate_all = [](Host host, int64_t at) { owner_of(host).tier_.invalidate_all(at); },
           .current_until =
               [](Host host, int64_t as_of_ns, int64_t until_ns) {
                 owner_of(host).tier_.current_until(as_of_ns, until_ns);
               },
           .tenant_of = options_.tenant_of ? +tenant_of : nullptr},
          this};
}

// What it evicts is still in the engine behind, so -M does not apply and nobody is told.
larder_engine* Engine::start_tier_memory(uint64_t memory_bytes) {
  tier_memory_services_.memory_bytes = memory_bytes;
  tier_memory_services_.may_evict = 1;
  tier_memory_services_.evicted = [](const larder_host*, const char*, size_t, const larder_item*) {
  };
  return load_engine({.name = "memory", .config = "compress=" + options_.choice.compress},
                     tier_memory_services_);
}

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
  if (engine_->execute(engine_, &batch) != LARDER_PENDING) return true;
  turns_.note_that_engine_waits();
  return false;
}

void Engine::foresee(std::span<const larder_key> keys) {
  if (LARDER_HAS(larder_engine, engine_, foresee) && engine_->foresee != nullptr &&
      !refusing_.load(std::memory_order_relaxed)) {
    engine_->foresee(engine_, keys.data(), keys.size());
  }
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
