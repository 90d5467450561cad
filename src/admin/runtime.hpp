#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

#include "admin/security.hpp"
#include "base/buffer_budget.hpp"
#include "base/clock.hpp"
#include "host/running_engine.hpp"
#include "net/acceptor.hpp"
#include "net/listener.hpp"
#include "net/worker.hpp"
#include "options/options.hpp"
#include "telemetry/insight.hpp"

namespace larder::admin {

// The running server, as its sessions and admin commands see it. Every part is thread-safe.
struct Runtime {
  const options::Options& options;
  const Clock& clock;
  const Security& security;
  host::Engine& engine;
  telemetry::Insight& insight;
  net::Environment& network;
  const std::vector<std::unique_ptr<net::Listener>>& listeners;
  const std::vector<std::unique_ptr<net::Worker>>& workers;
  std::function<void()> request_shutdown;

  // Whether -m decides what the cache holds.
  bool evicts_from_memory() const {
    return options.may_evict && engine.supports(LARDER_OP_RESIZE) && !engine.has_tier() &&
           !options.engine.overflows_to_disk();
  }

  int64_t started_at = clock.now();
  std::atomic<uint64_t> memory_limit_bytes{options.memory_bytes};
  net::AcceptCounters accepts{};
};

}  // namespace larder::admin
