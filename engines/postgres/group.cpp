#include "group.hpp"

#include <algorithm>
#include <unordered_map>
#include <utility>

#include "statements.hpp"

namespace larder::postgres {
namespace {

// False if the item has that expiry already: one that is written back as it was read keeps its
// fraction of a second.
bool set_expiry(Slot& slot, bool was_present, int64_t expires_at, const Clocks& clocks,
                int64_t now) {
  if (was_present && expires_at == slot.item.expires_at) return false;
  slot.item.expires_at = expires_at;
  slot.expiry = clocks.database_expiry(expires_at, now);
  slot.is_present = larder_is_expired(expires_at, now) == 0;
  return true;
}

// True if the operation succeeded. It gets no status if it has to wait for its value.
bool apply_to_slot(const Shared& shared, Job& job, larder_op& op, Slot& slot) {
  const uint32_t max_value_bytes = shared.host.max_value_bytes;
  const bool was_present = slot.is_present;
  slot.is_unwanted |= op.kind == LARDER_OP_REMOVE && op.condition == LARDER_ALWAYS;
  if (was_present && slot.is_withheld && kit::needs_old_value(op) &&
      larder_check_condition(&op, &slot.item) == LARDER_OK) {
    if (slot.item.value_bytes > max_value_bytes) op.status = LARDER_TOO_LARGE;
    return false;
  }
  if (!kit::apply(job.batch, op, slot, max_value_bytes)) return false;
  job.has_delivered |= kit::delivers_value(op);
  if (op.kind == LARDER_OP_PUT) slot.is_withheld = false;
  if (op.kind != LARDER_OP_GET && op.kind != LARDER_OP_TOUCH) slot.change = Slot::kAll;
  if (kit::sets_expiry(op) &&
      set_expiry(slot, was_present, shared.clocks.wanted_expiry(op, job.batch), shared.clocks,
                 job.batch.now())) {
    slot.change = std::max(slot.change, Slot::kExpiry);
  }
  return true;
}

}  // namespace

Group::Group(std::span<Job> members) : jobs(members) {
  size_t op_count = 0;
  for (const Job& job : jobs) op_count += job.count;
  slots.reserve(op_count);
  slot_of_op.reserve(op_count);
  std::unordered_map<std::string_view, uint32_t> places(op_count);
  for (size_t number = 0; number < jobs.size(); ++number) {
    for (const larder_op* op : jobs[number].run()) {
      const auto [place, is_new] = places.try_emplace(key_of(*op), slots.size());
      if (is_new) slots.emplace_back().key = key_of(*op);
      slot_of_op.push_back(place->second);
      Slot& slot = slots[place->second];
      slot.is_written |= op->kind != LARDER_OP_GET;
      if (!slot.reader && kit::needs_old_value(*op)) slot.reader = number;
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
    slot.is_withheld = rows.is_null(row, sql::kValue);
    slot.value = rows.bytes(row, sql::kValue);
  }
}

uint64_t Group::apply(const Shared& shared, const Rows* fresh_cas) {
  uint64_t items_stored = 0;
  int cas_used = 0;
  size_t first_op = 0;
  for (Job& job : jobs) {
    size_t place = std::exchange(first_op, first_op + job.count);
    for (larder_op* op : job.run()) {
      Slot& slot = slots[slot_of_op[place++]];
      if (apply_to_slot(shared, job, *op, slot)) {
        if (kit::needs_fresh_cas(*op)) {
          op->result.cas = slot.item.cas = fresh_cas->number(cas_used++, 0);
        }
        items_stored += kit::stores_item(*op) ? 1 : 0;
      }
      if (op->status == LARDER_NOT_RUN || job.batch.full()) break;
    }
  }
  return items_stored;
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
