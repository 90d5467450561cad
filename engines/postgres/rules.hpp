// What each operation does to an item, worked out on the slots of a group.
#pragma once

#include <cstddef>
#include <cstdint>

#include "group.hpp"
#include "shared.hpp"

namespace larder::postgres {

bool needs_fresh_cas(const larder_op& op);

class Rules {
 public:
  // `fresh_cas` has a rising number for each operation that needs one; null if there is none.
  Rules(const Shared& shared, const Rows* fresh_cas) : shared_(shared), fresh_cas_(fresh_cas) {}

  // Runs each job until it ends, is full, or needs a value that the database withheld.
  void apply(Group& group);

  uint64_t items_stored() const { return items_stored_; }

 private:
  void apply(Job& job, const uint32_t* places, Group& group);
  uint32_t apply(Job& job, larder_op& op, Slot& slot);
  uint32_t read(Job& job, larder_op& op, Slot& slot) const;
  uint32_t put(larder_op& op, Slot& slot, Batch batch);
  uint32_t join(larder_op& op, Slot& slot);
  uint32_t count(larder_op& op, Slot& slot);
  uint32_t take_computed_value(larder_op& op, Slot& slot);
  // False if the item has that expiry already.
  bool set_expiry(Slot& slot, const larder_op& op, Batch batch) const;
  uint64_t next_cas() { return fresh_cas_->number(cas_used_++, 0); }

  const Shared& shared_;
  const Rows* fresh_cas_;
  int cas_used_ = 0;
  uint64_t items_stored_ = 0;
};

}  // namespace larder::postgres
