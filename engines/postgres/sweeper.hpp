#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "purge_hold.hpp"
#include "transactor.hpp"

namespace larder::postgres {

// Deletes the rows of expired and flushed items, a bounded number at a time, and ends the
// transactions of servers that have stalled.
class Sweeper {
 public:
  explicit Sweeper(const Settings& settings) : hold_(settings.purge_hold) {}

  Time due_at() const { return due_at_; }
  void sweep(Transactor& transactor);

 private:
  static constexpr int kMostRows = 1000;

  Timestamp find_horizon(Transactor& transactor);
  void sweep_by_index(Transactor& transactor, Timestamp horizon);
  void sweep_by_key(Transactor& transactor, Timestamp horizon);

  PurgeHold hold_;
  Time due_at_;
  Time next_stall_check_at_;
  int64_t rows_ = kMostRows;
  // A sweep by index stops at the same damaged row each time. A walk through the keys gets past it.
  std::optional<std::string> walked_to_;
  Time walk_began_at_;
  Time next_walk_at_;
};

}  // namespace larder::postgres
