#include "kit/rules.hpp"

namespace larder::kit {
namespace {

uint32_t join(const larder_op& op, Entry& entry, uint32_t max_value_bytes) {
  if (entry.value.size() + op.item.value_bytes > max_value_bytes) return LARDER_TOO_LARGE;
  std::string& value = entry.computed;
  if (entry.value.data() != value.data()) value = entry.value;
  entry.value = value.insert(op.kind == LARDER_OP_APPEND ? value.size() : 0, value_of(op));
  entry.item.marks = 0;
  return LARDER_OK;
}

uint32_t count(larder_op& op, Entry& entry) {
  uint64_t number = 0;
  if (larder_parse_counter(entry.value.data(), entry.value.size(), &number) == 0) {
    return LARDER_NOT_A_NUMBER;
  }
  op.number = larder_apply_delta(&op, number);
  entry.value = entry.computed = std::to_string(op.number);
  return LARDER_OK;
}

}  // namespace

void deliver(Batch batch, larder_op& op, const larder_item& item, std::string_view value) {
  op.result = item;
  op.status = !delivers_value(op) || batch.copy_value(op, value) ? LARDER_OK : LARDER_NO_SPACE;
}

bool apply(Batch batch, larder_op& op, Entry& entry, uint32_t max_value_bytes) {
  uint32_t status = larder_check_condition(&op, entry.is_present ? &entry.item : nullptr);
  if (status != LARDER_OK) {
    op.status = status;
    return false;
  }
  switch (op.kind) {
    case LARDER_OP_GET:
    case LARDER_OP_TOUCH:
      deliver(batch, op, entry.item, entry.value);
      return op.status == LARDER_OK;
    case LARDER_OP_PUT:
      entry.is_present = true;
      entry.value = value_of(op);
      entry.item.flags = op.item.flags;
      entry.item.accessed_at = batch.now();
      [[fallthrough]];
    case LARDER_OP_RELABEL:
      entry.item.marks = op.item.marks;
      entry.item.cas = op.item.cas;
      break;
    case LARDER_OP_REMOVE:
      entry.is_present = false;
      break;
    case LARDER_OP_APPEND:
    case LARDER_OP_PREPEND:
      status = join(op, entry, max_value_bytes);
      break;
    case LARDER_OP_INCREMENT:
    case LARDER_OP_DECREMENT:
      status = count(op, entry);
      break;
    default:
      status = LARDER_UNSUPPORTED;
  }
  op.status = status;
  if (status != LARDER_OK) return false;
  if (op.kind == LARDER_OP_PUT || computes_value(op)) {
    entry.item.value_bytes = static_cast<uint32_t>(entry.value.size());
  }
  op.result = entry.item;
  return true;
}

}  // namespace larder::kit
