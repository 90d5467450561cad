#pragma once

#include "tier/relay.hpp"
#include "tier/state.hpp"

namespace larder::tier {

// One batch for the engine behind.
class CallBehind : public Relay {
 public:
  virtual ~CallBehind() = default;

  // The waiter is told when it has ended, which may be within this call.
  void send() {
    if (op_count == 0) return;
    waiter_.expect();
    if (state_.behind.execute(&state_.behind, this) != LARDER_PENDING) complete(this);
  }

  // Once the waiter has all that it expects: how many of the host's operations are now answered.
  virtual size_t conclude() = 0;

 protected:
  CallBehind(State& state, Waiter& waiter, Batch outer, Ops some)
      : Relay(outer, some), state_(state), waiter_(waiter) {
    complete = [](larder_batch* batch) noexcept {
      auto& self = *static_cast<CallBehind*>(batch);
      self.hand_in();
      self.waiter_.arrive();
    };
  }

  State& state_;
  Waiter& waiter_;

 private:
  // Hands in the results. It may run under a lock of the engine behind.
  virtual void hand_in() = 0;
};

}  // namespace larder::tier
