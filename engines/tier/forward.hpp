#pragma once

#include <vector>

#include "tier/trip.hpp"

namespace larder::tier {

// Sends the host's own operations behind: either some that name keys, or one that names none.
class Forward final : public Trip {
 public:
  Forward(Parts& parts, Waiter& waiter, Batch outer, Ops some);

  size_t conclude() override { return op_count; }

 private:
  void land() override;

  std::vector<Tickets::Ticket> writes_;
  uint64_t sweep_ = 0;
};

}  // namespace larder::tier
