#pragma once

#include <array>
#include <deque>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "base/counter.hpp"

namespace larder::telemetry {

// What a request can wait for.
enum class Wait : uint8_t { kEngine, kKey, kMemory, kClient, kWorker, kProcess };
inline constexpr auto kWaitNames =
    std::to_array<std::string_view>({"engine", "key", "memory", "client", "worker", "process"});

// A batch of requests that took long, or a stall.
struct Delay {
  static constexpr std::string_view kStall = "stall";

  int64_t began_ms = 0;  // by coarse_steady_ms
  int64_t duration_ms = 0;
  Wait waited_for = Wait::kEngine;  // for the most part
  std::string command{kStall};
  std::string key, client, user;
  uint64_t bytes = 0;  // of the value
  uint64_t requests = 0;
  int64_t date_ms = 0;  // of its beginning; set by the log
};

// The latest delays. Thread-safe.
class SlowLog {
 public:
  static constexpr size_t kMostRequests = 256;
  static constexpr size_t kMostStalls = 64;
  // The slowest are kept, so that one bad second does not push out the whole night.
  static constexpr size_t kMostRequestsPerSecond = 8;

  explicit SlowLog(int64_t threshold_ms) : threshold_ms_(threshold_ms) {}

  int64_t threshold_ms() const { return threshold_ms_; }

  void add_requests(Delay delay);
  // One that has grown since it was added replaces itself. Returns whether it is new.
  bool add_stall(int64_t began_ms, int64_t duration_ms, Wait of);
  std::vector<Delay> latest_first() const;
  // The entries stay: whoever resets the counters may not be the one who needs them.
  void reset_counts();

  Counter slow_requests, worker_stalls, process_stalls, stalled_ms;

 private:
  const int64_t threshold_ms_;
  mutable std::mutex mutex_;
  std::deque<Delay> requests_, stalls_;
  int64_t second_ = 0;
  size_t added_in_second_ = 0;
};

}  // namespace larder::telemetry
