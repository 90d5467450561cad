#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "kit/leap.hpp"
#include "transactor.hpp"

namespace larder::postgres {

// Deletes the rows of expired and flushed items, a bounded number at a time, and ends the
// transactions of servers that have stalled.
class Sweeper {
 public:
  explicit Sweeper(const Settings& settings)
      : leap_(2 * Clocks::kUsPerSecond, settings.purge_hold.count() * Clocks::kUsPerSecond) {}

  Time due_at() const { return due_at_; }
  void sweep(Transactor& transactor);

 private:
  static constexpr int kMostRows = 1000;

  // Up to which time rows may be deleted as expired.
  Timestamp find_horizon(Transactor& transactor);
  void sweep_by_index(Transactor& transactor, Timestamp horizon);
  void sweep_by_key(Transactor& transactor, Timestamp horizon);

  kit::LeapDoubt leap_;  // of the database's clock, in microseconds
  bool knows_time_ = false;
  bool is_subscribed_ = false;
  Time due_at_;
  Time next_check_at_;
  int64_t rows_ = kMostRows;
  // A sweep by index stops at the same damaged row each time. A walk through the keys gets past it.
  std::optional<std::string> walked_to_;
  Time walk_began_at_;
  Time next_walk_at_;
};

}  // namespace larder::postgres
