// The memory engine, reached through the engine interface, with a clock that the test moves.
#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <optional>
#include <string>

#include "host/running_engine.hpp"

namespace larder::testing {

constexpr uint64_t kMiB = 1 << 20;

struct TestClock final : Clock {
  int64_t now() const override { return time; }
  int64_t wall_lead() const override { return 0; }
  std::atomic<int64_t> time{2'000'000'000};
};

struct Cache {
  Cache(uint64_t megabytes, uint32_t threads, bool may_evict = true,
        const std::string& compress = "auto")
      : engine(
            {.choice = {.config = "compress=" + compress},
             .memory_bytes = megabytes * kMiB,
             .max_value_bytes = static_cast<uint32_t>(megabytes * kMiB / 2),
             .worker_threads = threads,
             .may_evict = may_evict,
             .on_eviction = [this](std::string_view key, const larder_item&) { on_eviction(key); }},
            clock) {}

  TestClock clock;
  BufferBudget budget{1024 * kMiB, kMiB};
  std::function<void(std::string_view)> on_eviction = [](std::string_view) {};
  host::Engine engine;
};

// One thread's way to a cache. What it last read stays on loan until its next operation.
class Client {
 public:
  explicit Client(Cache& cache) : cache_(cache), batch_(cache.budget) {}

  uint32_t run(larder_op_kind kind, std::string_view key, const larder_op& fields = {}) {
    batch_.reset();
    op_ = {fields};
    op_.kind = static_cast<uint8_t>(kind);
    op_.key = key.data();
    op_.key_bytes = static_cast<uint16_t>(key.size());
    batch_.open(nullptr, cache_.clock.read(), never_called_);
    batch_.begin_trip();
    batch_.add(op_);
    if (!cache_.engine.execute(batch_)) return LARDER_NOT_RUN;
    batch_.end_trip();
    return op_.status;
  }

  uint32_t put(std::string_view key, std::string_view value, int64_t expires_at = 0) {
    const auto bytes = static_cast<uint32_t>(value.size());
    return run(LARDER_OP_PUT, key,
               {.value = value.data(), .item = {.expires_at = expires_at, .value_bytes = bytes}});
  }

  std::optional<std::string> get(std::string_view key) {
    if (run(LARDER_OP_GET, key) != LARDER_OK) return std::nullopt;
    return value();
  }

  bool has(std::string_view key) {
    return run(LARDER_OP_GET, key, {.options = LARDER_NO_VALUE | LARDER_PEEK}) == LARDER_OK;
  }

  std::string value() {
    std::string text;
    batch_.append_value_to(text, op_);
    return text;
  }

  uint64_t stat(std::string_view name) {
    run(LARDER_OP_STATS, "");
    std::map<std::string, std::string> stats;
    for (host::Stat& entry : batch_.take_stats()) stats[entry.name] = entry.value;
    return std::stoull(stats.at(std::string(name)));
  }

  std::vector<host::ListedKey> listed_keys() { return batch_.take_keys(); }

 private:
  Cache& cache_;
  const std::function<void()> never_called_;
  host::Batch batch_;
  host::Operation op_{};
};

}  // namespace larder::testing
