#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <span>
#include <vector>

#include "client/server.hpp"
#include "client/wire/item_request.hpp"
#include "client/wire/ring.hpp"
#include "client/wire/server_share.hpp"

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
  // What is known of a server's last date.
  struct DateLimit {
    std::atomic<int64_t> date = 0;
    std::atomic<Clock::time_point> ask_after{};
  };

  // False if the share has been failed instead.
  bool cap_dates(size_t server, ServerShare& share);

  const std::vector<Endpoint> endpoints_;
  const Options options_;
  const std::optional<TlsContext> tls_;
  const Ring ring_;
  std::deque<Server> servers_;
  std::vector<DateLimit> last_dates_;
};

}  // namespace larder::client
