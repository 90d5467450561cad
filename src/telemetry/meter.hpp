// What the workers measure for --http. They share nothing, and read the clock only for a sample.
#pragma once

#include <array>
#include <atomic>

#include "base/counter.hpp"
#include "commands/pipeline.hpp"
#include "options/options.hpp"
#include "telemetry/hot_keys.hpp"
#include "telemetry/sampler.hpp"

namespace larder::telemetry {

inline constexpr auto kLatencyBoundsNs = std::to_array<uint64_t>(
    {250,         500,         1'000,         2'500,         5'000,         10'000,
     25'000,      50'000,      100'000,       250'000,       500'000,       1'000'000,
     2'500'000,   5'000'000,   10'000'000,    25'000'000,    50'000'000,    100'000'000,
     250'000'000, 500'000'000, 1'000'000'000, 2'500'000'000, 5'000'000'000, 10'000'000'000});

// One worker's figures. That worker writes them, and any thread reads the public ones.
class alignas(64) Meter {
 public:
  Meter(uint64_t seed, bool with_keys)
      : batches_(seed, kBurst), keys_(~seed, kBurst), samples_keys_(with_keys) {}

  std::atomic<uint64_t> queued_requests{0};
  // Not cumulative. The last is for what exceeds every bound.
  std::array<Counter, kLatencyBoundsNs.size() + 1> latency_buckets;
  Counter latency_sum_ns;
  HotKeys hot_keys;

 private:
  friend class Stopwatch;

  static constexpr uint64_t kBurst = 1000;

  Sampler batches_;
  Sampler keys_;
  const bool samples_keys_;
};

// The flag for which keys are neither sampled nor shown, or empty.
std::string_view flag_that_hides_keys(const options::Options& options);

// Follows one connection's batches through the engine. With a null meter it does nothing.
class Stopwatch {
 public:
  explicit Stopwatch(Meter* meter) : meter_(meter) {}
  Stopwatch(const Stopwatch&) = delete;
  Stopwatch& operator=(const Stopwatch&) = delete;
  // The client may have left while its batch was with the engine.
  ~Stopwatch();

  // Call these once the pipeline has begun, and once it has run.
  void start(commands::Pipeline& pipeline) {
    if (meter_ != nullptr) enter(pipeline);
  }
  void stop(commands::Pipeline& pipeline) {
    if (meter_ != nullptr) leave(pipeline);
  }

 private:
  void enter(commands::Pipeline& pipeline);
  void leave(commands::Pipeline& pipeline);
  void set_queued(uint64_t requests);
  void record_latency();

  Meter* const meter_;
  uint64_t queued_ = 0;
  uint64_t weight_ = 0;  // 0 unless this batch is being timed
  uint64_t started_ns_ = 0;
};

}  // namespace larder::telemetry
