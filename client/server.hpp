#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "client/pooled_connection.hpp"
#include "larder/client/options.hpp"

namespace larder::client {

// One server's idle connections, and its health. Thread-safe.
class Server {
 public:
  // The right to one connection. Give it back with release().
  struct Lease {
    std::unique_ptr<Connection> connection;  // Null: open a new one.
    bool is_probe = false;                   // The one call that tries a server that was down.
  };

  // `tls` is null for plain connections. It and `options` must outlive the server.
  Server(Endpoint endpoint, const Options& options, const TlsContext* tls);

  [[nodiscard]] const Endpoint& endpoint() const { return endpoint_; }
  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] const Options& options() const { return options_; }
  [[nodiscard]] const TlsContext* tls() const { return tls_; }

  // Never waits. Hands out the connection that was used last, so that one thread's noreply
  // commands stay in order with its later calls.
  Result<Lease> acquire();

  // Keeps the lease's connection, if it still has one. An `outage` starts or extends the back-off.
  void release(Lease lease, const Error* outage);

 private:
  const Endpoint endpoint_;
  const std::string name_;
  const Options& options_;
  const TlsContext* const tls_;

  std::mutex mutex_;
  std::vector<std::unique_ptr<Connection>> idle_;
  size_t leased_ = 0;
  std::optional<std::string> outage_;  // Why the server is down.
  bool probing_ = false;
  Clock::duration backoff_{};
  Clock::time_point retry_at_;
};

}  // namespace larder::client
