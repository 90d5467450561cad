#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <span>
#include <vector>

#include "client/item_request.hpp"
#include "client/ring.hpp"
#include "client/server.hpp"

namespace larder::client {

// The servers of a Client, and the way from a key to one of them. Thread-safe.
class Cluster {
 public:
  static Result<std::shared_ptr<Cluster>> create(std::vector<Endpoint> endpoints,
                                                 const Options& options);
  // Use create(), which checks the arguments.
  Cluster(std::vector<Endpoint> endpoints, Options options, std::optional<TlsContext> tls);

  // Sends each request to its key's server, to all servers at once.
  std::vector<Result<Response>> execute(std::span<const Request> requests);
  Result<Response> execute(const Request& request);

  [[nodiscard]] const std::vector<Endpoint>& endpoints() const { return endpoints_; }
  [[nodiscard]] const Endpoint& locate(std::string_view key) const {
    return endpoints_[ring_.locate(key)];
  }
  std::deque<Server>& servers() { return servers_; }

 private:
  int64_t last_date(size_t server);

  const std::vector<Endpoint> endpoints_;
  const Options options_;
  const std::optional<TlsContext> tls_;
  const Ring ring_;
  std::deque<Server> servers_;
  std::vector<std::atomic<int64_t>> last_dates_;  // Of each server; 0 until it has been asked.
};

}  // namespace larder::client
