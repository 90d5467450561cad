#pragma once

#include <deque>
#include <map>

#include "kit/chore.hpp"
#include "options/options.hpp"
#include "telemetry/clients.hpp"
#include "telemetry/counters.hpp"
#include "telemetry/meter.hpp"
#include "telemetry/observer.hpp"
#include "telemetry/sample/key_sample.hpp"
#include "telemetry/slow_log.hpp"

namespace larder::telemetry {

// All that the server records of its requests. Thread-safe.
class Insight {
 public:
  // What one worker writes.
  struct Share {
    Share(const options::Options& options, size_t index);

    Counters counters;
    Sampler reads;
    Clients clients;
    const std::unique_ptr<Meter> meter;  // null without --http
  };

  struct ClientReport {
    std::map<ClientName, Traffic> clients;
    int64_t seconds;  // that it covers
  };

  Insight(const options::Options& options, const Clock& clock);

  void saw_eviction(std::string_view key, const larder_item& item);

  uint64_t total(Counter Counters::* member) const;
  ClientReport clients();
  void reset_counts();

  std::deque<Share> shares;
  Observer observer;
  KeySample sample;
  SlowLog slow_log;

 private:
  void keep_client_periods();
  void begin_client_period();

  const Clock& clock_;
  std::mutex mutex_;
  int64_t period_began_at_ = clock_.now();
  int64_t last_period_began_at_ = period_began_at_;
  kit::Chore chore_;
};

}  // namespace larder::telemetry
