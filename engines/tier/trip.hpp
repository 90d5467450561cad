#pragma once

#include "tier/parts.hpp"
#include "tier/relay.hpp"

namespace larder::tier {

// One batch for the engine behind.
class Trip : public Relay {
 public:
  virtual ~Trip() = default;

  // The waiter is told when it has landed, which may be within this call.
  void send() {
    if (op_count == 0) return;
    waiter_.expect();
    if (parts_.behind.execute(&parts_.behind, this) != LARDER_PENDING) complete(this);
  }

  // Once the waiter has all that it expects: how many of the host's operations are now answered.
  virtual size_t conclude() = 0;

 protected:
  Trip(Parts& parts, Waiter& waiter, Batch outer, Ops some)
      : Relay(outer, some), parts_(parts), waiter_(waiter) {
    complete = [](larder_batch* batch) noexcept {
      auto& self = *static_cast<Trip*>(batch);
      self.land();
      self.waiter_.arrive();
    };
  }

  Parts& parts_;
  Waiter& waiter_;

 private:
  // Hands in the results. It may run under a lock of the engine behind.
  virtual void land() = 0;
};

}  // namespace larder::tier
