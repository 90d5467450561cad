#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "admin/runtime.hpp"
#include "http/last_minute.hpp"
#include "http/metrics.hpp"
#include "http/probe.hpp"
#include "http/server.hpp"
#include "http/usage_sampler.hpp"

namespace larder::http {

// What --http serves: /metrics, /healthz, and the live page with its lists of keys.
class Monitor {
 public:
  // Returns serving, or throws. The arguments must outlive this.
  Monitor(admin::Runtime& runtime, std::span<const std::unique_ptr<net::Listener>> listeners);
  ~Monitor() { server_.stop(); }

  // As for a worker: `stop` comes before the engine is quiesced, and `join` after.
  void stop();
  void join();

 private:
  Server::Answer route(const Request& request, int socket);
  Response unavailable(std::string_view deed, const Probe::Result& failure) const;
  Server::Answer health();
  Server::Answer metrics();
  std::string_view flag_that_hides_keys_from(int socket) const;
  Response hot_keys(std::string_view hidden_by) const;
  Server::Answer questions(std::string_view hidden_by);
  Server::Answer usage(std::string_view hidden_by);

  admin::Runtime& runtime_;
  const std::vector<std::string> own_names_;
  Metrics metrics_;
  LastMinute last_minute_;
  UsageSampler usage_sampler_;
  Server server_;  // outlives the probes, which wake it
  // Apart, so that slow statistics do not make a working engine look ill.
  Probe read_probe_;
  Probe stats_probe_;
  Probe usage_probe_;
};

}  // namespace larder::http
