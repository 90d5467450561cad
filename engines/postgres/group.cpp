#include "group.hpp"

#include <algorithm>
#include <unordered_map>

#include "statements.hpp"

namespace larder::postgres {

bool needs_old_value(const larder_op& op) {
  if (op.kind == LARDER_OP_PUT || op.kind == LARDER_OP_REMOVE) return false;
  const bool reads = op.kind == LARDER_OP_GET || op.kind == LARDER_OP_TOUCH;
  return !reads || (op.options & LARDER_NO_VALUE) == 0;
}

Group::Group(std::span<Job> members) : jobs(members) {
  size_t op_count = 0;
  for (const Job& job : jobs) op_count += job.count;
  slots.reserve(op_count);
  slot_of_op.reserve(op_count);
  std::unordered_map<std::string_view, uint32_t> places(op_count);
  for (size_t number = 0; number < jobs.size(); ++number) {
    for (const larder_op* op : jobs[number].run()) {
      const auto [place, is_new] = places.try_emplace(key_of(*op), slots.size());
      if (is_new) slots.push_back({.key = key_of(*op)});
      slot_of_op.push_back(place->second);
      Slot& slot = slots[place->second];
      slot.is_written |= op->kind != LARDER_OP_GET;
      if (!slot.reader && needs_old_value(*op)) slot.reader = number;
    }
  }
}

void Group::load(const Rows& rows, const Clocks& clocks) {
  for (int row = 0; row < rows.count(); ++row) {
    const int64_t place = rows.number(row, sql::kWhich);
    if (place == 0) {
      generation = rows.number(row, sql::kCas);
      continue;
    }
    Slot& slot = slots.at(place - 1);
    slot.is_present = true;
    slot.item = item_of(rows, row, clocks);
    slot.expiry = rows.number_or_null(row, sql::kExpiresAt);
    if (!rows.is_null(row, sql::kValue)) slot.value = rows.bytes(row, sql::kValue);
  }
}

std::vector<Slot*> Group::written_slots() {
  std::vector<Slot*> written;
  for (Slot& slot : slots) {
    if (slot.is_written) written.push_back(&slot);
  }
  std::ranges::sort(written, {}, &Slot::key);
  return written;
}

larder_item item_of(const Rows& rows, int row, const Clocks& clocks) {
  return {.cas = static_cast<uint64_t>(rows.number(row, sql::kCas)),
          .expires_at = clocks.host_expiry(rows.number_or_null(row, sql::kExpiresAt)),
          .accessed_at = clocks.host_time(rows.number(row, sql::kUpdatedAt)),
          .value_bytes = static_cast<uint32_t>(rows.number(row, sql::kValueBytes)),
          .flags = static_cast<uint32_t>(rows.number(row, sql::kFlags)),
          .marks = static_cast<uint32_t>(rows.number(row, sql::kMarks))};
}

}  // namespace larder::postgres
