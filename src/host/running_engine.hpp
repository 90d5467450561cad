#pragma once

#include <atomic>
#include <functional>
#include <span>
#include <string_view>

#include "base/clock.hpp"
#include "host/batch.hpp"
#include "host/loader.hpp"
#include "host/turns.hpp"
#include "larder/engine.h"
#include "tier/tier.hpp"

namespace larder::host {

// The running engine, and the services it gets from the server. Thread-safe.
class Engine {
 public:
  struct Options {
    EngineChoice choice;
    uint64_t memory_bytes;
    uint32_t max_value_bytes;
    uint32_t worker_threads;
    bool may_evict;
    std::function<void(std::string_view key, const larder_item&)> on_eviction;
    std::function<void()> on_shutdown_request;
    std::function<uint64_t(std::string_view key)> tenant_of;  // empty if all keys are of one
  };

  // Throws std::runtime_error with the cause.
  Engine(Options options, const Clock& clock);
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  // No batch may be pending, no value on loan and no session open.
  ~Engine();

  std::string_view name() const { return engine_->name; }
  std::string_view description() const;
  bool supports(larder_op_kind kind) const { return (operations_ & LARDER_OP_BIT(kind)) != 0; }
  bool has_tier() const { return tier_.is_wanted(); }
  uint32_t max_value_bytes() const { return options_.max_value_bytes; }
  uint64_t memory_bytes() const { return options_.memory_bytes; }
  // Whether such a value belongs in a larder_room. A small one costs less in a buffer.
  bool has_rooms_for(size_t value_bytes) const {
    return value_bytes >= (16 << 10) && LARDER_HAS(larder_engine, engine_, release_room) &&
           engine_->reserve_room != nullptr;
  }
  const Clock& clock() const { return clock_; }
  Turns& turns() { return turns_; }

  // True if the batch is done; otherwise its completion handler will be called.
  [[nodiscard]] bool execute(Batch& batch);

  void foresee(std::span<const larder_key> keys);

  void* open_session(int socket);
  void close_session(void* session);

  // Later batches fail without reaching the engine.
  void refuse_batches() { refusing_.store(true, std::memory_order_relaxed); }
  // Hurries the pending batches. Call once no thread can be inside `execute`.
  void quiesce();

  // For the conformance suite, which speaks the C interface itself.
  larder_engine& raw() { return *engine_; }
  const larder_host& raw_host() const { return services_; }

 private:
  struct Services : larder_host {
    Engine* owner;
  };

  static Engine& owner_of(const larder_host* host);
  Services make_services();
  larder_engine* start();
  larder_engine* start_tier_memory(uint64_t memory_bytes);

  Options options_;
  const Clock& clock_;
  Services services_;
  Services tier_memory_services_;
  tier::Tier tier_;
  Turns turns_;
  larder_engine* engine_;
  uint32_t operations_;
  std::atomic<bool> refusing_{false};
};

// Whether an engine has called larder_host.fail_on_exit.
bool engine_wants_failing_exit();

}  // namespace larder::host
