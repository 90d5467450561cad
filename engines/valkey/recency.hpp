#pragma once

#include <atomic>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "cluster.hpp"
#include "kit/queue.hpp"
#include "task.hpp"

namespace larder::valkey {

// A node does not see the reads that a tier answers, and would evict the hottest items first. So
// while one may evict, each key that the tier serves is touched there once in every period, which
// is a small part of the time that the node takes to fill.
class Recency {
 public:
  Recency(Shared& shared, Cluster& cluster);

  // Thread-safe.
  void note_use(std::span<const larder_key> keys);
  // At each tick.
  void tend();

 private:
  static constexpr size_t kMostPerTick = 100;

  Task touch(std::vector<std::string> keys);
  Task measure_period();

  Shared& shared_;
  Cluster& cluster_;
  std::atomic<bool> wants_keys_ = false;
  std::atomic<uint64_t> salt_ = 1;              // so that keys share a bit for one period only
  std::vector<std::atomic<uint64_t>> touched_;  // a bit for each key's hash
  kit::Queue<std::string> untouched_{kMostPerTick};

  std::optional<kit::Duration> period_;  // none while nothing is likely to be evicted
  kit::Time period_began_at_;
  kit::Time measured_at_;
  std::map<uint64_t, uint64_t> input_bytes_;  // of each primary by its history, as last measured
};

}  // namespace larder::valkey
