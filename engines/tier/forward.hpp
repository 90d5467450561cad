#pragma once

#include <vector>

#include "tier/call_behind.hpp"

namespace larder::tier {

// Sends the host's own operations behind: either some that name keys, or one that names none.
class Forward final : public CallBehind {
 public:
  Forward(State& state, Waiter& waiter, Batch outer, Ops some);

  size_t conclude() override { return op_count; }

 private:
  void hand_in() override;

  std::vector<Tickets::Ticket> writes_;
  uint64_t sweep_ = 0;
};

}  // namespace larder::tier
