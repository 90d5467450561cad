#pragma once

#include "tier/trip.hpp"

namespace larder::tier {

// A RESIZE, which is the tier's own, or a STATS, to which it adds its figures.
class Upkeep final : public Trip {
 public:
  Upkeep(Parts& parts, Waiter& waiter, Batch outer, Ops one);

  size_t conclude() override;

 private:
  void land() override {}
  void report();

  larder_op& op_;
};

}  // namespace larder::tier
