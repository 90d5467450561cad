#pragma once

#include <span>
#include <vector>

#include "larder/engine/batch.hpp"

namespace larder::tier {

using Ops = std::span<larder_op* const>;

// A batch for one of the tier's two engines, which delivers into the host's batch.
class Relay : public larder_batch {
 public:
  Relay(Batch outer, Ops some)
      : larder_batch{.struct_bytes = sizeof(larder_batch),
                     .op_count = static_cast<uint32_t>(some.size()),
                     .ops = some.data(),
                     .now = outer.now(),
                     .session = outer.session(),
                     .wall_lead = outer.wall_lead()},
        outer_(outer) {
    value_buffer = [](larder_batch* self, larder_op* op, size_t bytes) {
      return static_cast<Relay*>(self)->pass_buffer(*op, bytes);
    };
    lend_value = [](larder_batch* self, larder_op* op, const char* data, size_t bytes,
                    void (*release)(void*), void* context) {
      static_cast<Relay*>(self)->pass_loan(*op, {data, bytes}, {release, context});
    };
    emit_key = [](larder_batch* self, const char* key, size_t bytes, const larder_item* item) {
      static_cast<Relay*>(self)->outer_.emit_key({key, bytes}, *item);
    };
    emit_stat = [](larder_batch* self, const char* name, size_t name_bytes, const char* value,
                   size_t value_bytes) {
      static_cast<Relay*>(self)->outer_.emit_stat({name, name_bytes}, {value, value_bytes});
    };
  }

  Relay(const Relay&) = delete;
  Relay& operator=(const Relay&) = delete;

 protected:
  struct Loan {
    void (*release)(void*);
    void* context;
  };

  ~Relay() { return_loans(); }

  char* pass_buffer(larder_op& op, size_t bytes) {
    char* room = outer_.value_buffer(op, bytes);
    full |= outer_.full() ? 1 : 0;
    return room;
  }

  void pass_loan(larder_op& op, std::string_view piece, Loan loan) {
    outer_.lend_value(op, piece, loan.release, loan.context);
    full |= outer_.full() ? 1 : 0;
  }

  // For a loan that is not passed on. Its lender may hold a lock, so it is returned later.
  void keep_loan(Loan loan) {
    if (loan.release != nullptr) kept_loans_.push_back(loan);
  }

  void return_loans() {
    for (const Loan& loan : kept_loans_) loan.release(loan.context);
    kept_loans_.clear();
  }

  const Batch outer_;

 private:
  std::vector<Loan> kept_loans_;
};

}  // namespace larder::tier
