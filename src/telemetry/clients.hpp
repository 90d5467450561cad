#pragma once

#include <array>
#include <map>
#include <mutex>
#include <string>

#include "base/counter.hpp"

namespace larder::telemetry {

struct ClientName {
  auto operator<=>(const ClientName&) const = default;

  std::string address;  // without the port; empty for all who have lost their place
  std::string user;
};

struct Traffic {
  void add(const Traffic& more);

  uint64_t requests = 0;
  uint64_t bytes_read = 0;
  uint64_t bytes_written = 0;
  uint64_t connections = 0;  // opened
  uint64_t open_connections = 0;
};

// What each client has asked of one worker, in this period and the last. Every client with an open
// connection has its place, and so have the busiest of the rest. Thread-safe.
class alignas(64) Clients {
 public:
  static constexpr int64_t kPeriodSeconds = 60;

  class Account {
   public:
    // The worker adds to these without a lock.
    Counter requests, bytes_read, bytes_written;

   private:
    friend class Clients;

    Traffic total() const;
    Traffic recent() const;

    uint64_t connections_ = 0;
    uint64_t open_connections_ = 0;
    uint64_t inherited_rank_ = 0;
    Traffic before_this_period_, before_last_period_;
  };
  using Entry = std::pair<const ClientName, Account>;

  explicit Clients(size_t most_absent) : most_absent_(most_absent) {}

  // The entry lasts until it is closed.
  Entry& open(ClientName name);
  void close(Entry& entry);

  void begin_period();
  void add_to(std::map<ClientName, Traffic>& sums) const;

 private:
  uint64_t drop_quietest();

  const size_t most_absent_;
  mutable std::mutex mutex_;
  std::map<ClientName, Account> accounts_;
  size_t absent_ = 0;               // accounts with no open connection
  std::array<Traffic, 2> dropped_;  // in this period, and in the last
};

}  // namespace larder::telemetry
