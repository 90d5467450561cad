#pragma once

#include "tier/call_behind.hpp"

namespace larder::tier {

// A RESIZE, which is the tier's own, or a STATS, to which it adds its figures.
class Upkeep final : public CallBehind {
 public:
  Upkeep(State& state, Waiter& waiter, Batch outer, Ops one);

  size_t conclude() override;

 private:
  void hand_in() override {}
  void report();

  larder_op& op_;
};

}  // namespace larder::tier
