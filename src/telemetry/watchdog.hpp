#pragma once

#include <memory>
#include <span>

#include "kit/chore.hpp"
#include "net/worker.hpp"
#include "telemetry/slow_log.hpp"

namespace larder::telemetry {

// A thread that notices when a worker does not come back for new requests. If it wakes late itself,
// the whole process has stood still.
class Watchdog {
 public:
  static constexpr int64_t kStallMs = 200;

  // The arguments must outlive this.
  Watchdog(SlowLog& log, std::span<const std::unique_ptr<net::Worker>> workers);

 private:
  void look();
  bool may_log(int64_t now_ms);

  SlowLog& log_;
  const std::span<const std::unique_ptr<net::Worker>> workers_;
  int64_t due_ms_;
  int64_t resumed_ms_ = 0;  // after the process last stalled
  int64_t quiet_until_ms_ = 0;
  kit::Chore chore_;
};

}  // namespace larder::telemetry
