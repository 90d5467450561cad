#pragma once

#include <list>
#include <span>

#include "item_call.hpp"
#include "task.hpp"

namespace larder::valkey {

using Ops = std::span<larder_op* const>;

// Runs operations on items. Those on different keys go out together. Those on one key take turns,
// unless they only read: a redirection may send one back while the next goes through.
class Items {
 public:
  Items(Shared& shared, Cluster& cluster, CasSupply& cas)
      : shared_(shared), cluster_(cluster), cas_(cas) {}

  // Runs at least the first of `rest`, which must be on an item, and cuts off those that have run.
  Task run_some(Batch batch, Ops& rest);
  // Runs them all. Their keys must differ, and they deliver no value. See Run::sweeps_before.
  Task run_own(Batch batch, std::span<larder_op> ops, int64_t sweeps_before = 0);

  // At each tick.
  void tend() const;

 private:
  struct Writing {
    kit::Time since;
    Ops ops;
  };

  Ops window(Ops rest) const;

  Shared& shared_;
  Cluster& cluster_;
  CasSupply& cas_;
  size_t usual_value_bytes_ = 0;  // a moving mean of those read
  std::list<Writing> writing_;    // oldest first
};

}  // namespace larder::valkey
