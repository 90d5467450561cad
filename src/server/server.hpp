#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "access/errands.hpp"
#include "admin/runtime.hpp"
#include "http/monitor.hpp"
#include "server/footprint_reader.hpp"
#include "server/listeners.hpp"
#include "session/session.hpp"
#include "telemetry/watchdog.hpp"

namespace larder::server {

// Wires the layers together. The members are in the order in which they must start.
class Server {
 public:
  // Returns ready to serve, or throws.
  Server(const options::Options& options, const Clock& clock, const admin::Security& security,
         std::vector<InheritedSocket> inherited);
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;
  // Closes every connection, and then the engine.
  ~Server();

  void serve_until_readable(int interrupt) { acceptor_->run_until_readable(interrupt); }

 private:
  std::unique_ptr<net::Handler> make_handler(const net::Peer& peer);

  Listeners listeners_;  // first, so that a port in use fails before the engine does any work
  Listeners http_listeners_;
  BufferBudget budget_;
  telemetry::Insight insight_;
  host::Engine engine_;
  net::Environment network_;
  admin::Runtime runtime_;
  std::vector<session::PipelinePool> pipelines_;  // one for each worker
  std::vector<std::unique_ptr<net::Worker>> workers_;
  std::optional<FootprintReader> footprint_reader_;
  std::optional<telemetry::Watchdog> watchdog_;
  access::Errands login_errands_;  // ends before the workers, whom it wakes
  std::optional<http::Monitor> monitor_;
  std::optional<net::Acceptor> acceptor_;
};

host::Engine::Options engine_options(const options::Options& options,
                                     telemetry::Insight* insight = nullptr,
                                     const access::RightsFile* rights = nullptr);

}  // namespace larder::server
