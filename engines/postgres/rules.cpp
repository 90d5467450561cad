#include "rules.hpp"

#include <algorithm>
#include <string>

namespace larder::postgres {

bool needs_fresh_cas(const larder_op& op) {
  if (op.kind == LARDER_OP_PUT) return (op.options & LARDER_SET_CAS) == 0;
  return op.kind >= LARDER_OP_APPEND && op.kind <= LARDER_OP_DECREMENT;
}

void Rules::apply(Group& group) {
  const uint32_t* places = group.slot_of_op.data();
  for (Job& job : group.jobs) {
    apply(job, places, group);
    places += job.count;
  }
}

void Rules::apply(Job& job, const uint32_t* places, Group& group) {
  for (larder_op* op : job.run()) {
    op->status = apply(job, *op, group.slots[*places++]);
    if (op->status == LARDER_NOT_RUN || job.batch.full()) return;
  }
}

uint32_t Rules::apply(Job& job, larder_op& op, Slot& slot) {
  slot.is_unwanted |= op.kind == LARDER_OP_REMOVE && op.condition == LARDER_ALWAYS;
  const uint32_t status = larder_check_condition(&op, slot.is_present ? &slot.item : nullptr);
  if (status != LARDER_OK) return status;
  if (needs_old_value(op) && !slot.value) {
    return slot.item.value_bytes > shared_.host.max_value_bytes ? LARDER_TOO_LARGE : LARDER_NOT_RUN;
  }
  switch (op.kind) {
    case LARDER_OP_PUT:
      return put(op, slot, job.batch);
    case LARDER_OP_REMOVE:
      op.result.value_bytes = slot.item.value_bytes;
      slot.is_present = false;
      slot.change = Slot::kAll;
      return LARDER_OK;
    case LARDER_OP_APPEND:
    case LARDER_OP_PREPEND:
      return join(op, slot);
    case LARDER_OP_INCREMENT:
    case LARDER_OP_DECREMENT:
      return count(op, slot);
    default:
      return read(job, op, slot);
  }
}

uint32_t Rules::read(Job& job, larder_op& op, Slot& slot) const {
  if (needs_old_value(op)) {
    if (!job.batch.copy_value(op, *slot.value)) return LARDER_NO_SPACE;
    job.has_delivered = true;
  }
  op.result = slot.item;
  if (op.kind == LARDER_OP_TOUCH && set_expiry(slot, op, job.batch)) {
    slot.change = std::max(slot.change, Slot::kExpiry);
  }
  return LARDER_OK;
}

uint32_t Rules::put(larder_op& op, Slot& slot, Batch batch) {
  set_expiry(slot, op, batch);
  const int64_t expires_at = slot.item.expires_at;
  slot.item = op.item;
  slot.item.expires_at = expires_at;
  slot.item.accessed_at = batch.now();
  if (needs_fresh_cas(op)) slot.item.cas = next_cas();
  slot.value = value_of(op);
  slot.change = Slot::kAll;
  op.result.cas = slot.item.cas;
  ++items_stored_;
  return LARDER_OK;
}

uint32_t Rules::join(larder_op& op, Slot& slot) {
  if (slot.value->size() + op.item.value_bytes > shared_.host.max_value_bytes) {
    return LARDER_TOO_LARGE;
  }
  std::string& value = slot.computed_value;
  if (slot.value->data() != value.data()) value = *slot.value;
  value.insert(op.kind == LARDER_OP_APPEND ? value.size() : 0, value_of(op));
  slot.item.marks = 0;
  ++items_stored_;
  return take_computed_value(op, slot);
}

uint32_t Rules::count(larder_op& op, Slot& slot) {
  uint64_t number = 0;
  if (larder_parse_counter(slot.value->data(), slot.value->size(), &number) == 0) {
    return LARDER_NOT_A_NUMBER;
  }
  op.number = larder_apply_delta(&op, number);
  slot.computed_value = std::to_string(op.number);
  return take_computed_value(op, slot);
}

uint32_t Rules::take_computed_value(larder_op& op, Slot& slot) {
  slot.value = slot.computed_value;
  slot.item.value_bytes = static_cast<uint32_t>(slot.computed_value.size());
  slot.item.cas = next_cas();
  slot.change = Slot::kAll;
  op.result = slot.item;
  return LARDER_OK;
}

bool Rules::set_expiry(Slot& slot, const larder_op& op, Batch batch) const {
  const int64_t expires_at = shared_.clocks.wanted_expiry(op, batch);
  // An expiry that is written back as it was read keeps its fraction of a second.
  if (slot.is_present && expires_at == slot.item.expires_at) return false;
  slot.item.expires_at = expires_at;
  slot.expiry = shared_.clocks.database_expiry(expires_at, batch.now());
  slot.is_present = larder_is_expired(expires_at, batch.now()) == 0;
  return true;
}

}  // namespace larder::postgres
