#include "tier/forward.hpp"

#include <algorithm>

namespace larder::tier {
namespace {

bool is_write(const larder_op* op) {
  return larder_names_an_item(op) != 0 && op->kind != LARDER_OP_GET;
}

bool is_sweep(const larder_op& op) {
  return op.kind == LARDER_OP_FLUSH || op.kind == LARDER_OP_CUSTOM;
}

// Only a PUT says all that the engine now holds, and not if the engine converts a date, keeps
// its CAS to itself, or has taken the value in a room.
bool tells_whole_item(const larder_op& op) {
  return op.kind == LARDER_OP_PUT && op.status == LARDER_OK && op.result.cas != 0 &&
         (op.options & LARDER_DATED) == 0 && op.vbucket == 0 && op.room == nullptr;
}

}  // namespace

Forward::Forward(State& state, Waiter& waiter, Batch outer, Ops some)
    : CallBehind(state, waiter, outer, some) {
  if (is_sweep(*some[0])) sweep_ = state.validity.begin_sweep();
  const uint64_t era = state.validity.era_for(outer);
  const auto count = static_cast<size_t>(std::ranges::count_if(some, is_write));
  writes_.reserve(count);
  if (count != 0) state.uses.note_write(now);
  state.front.foresee(some);
  for (const larder_op* op : some) {
    if (!is_write(op)) continue;
    writes_.push_back(state.tickets.begin_write(key_of(*op), era, writes_.size() + 1 < count));
  }
}

void Forward::hand_in() {
  auto ticket = writes_.begin();
  state_.front.foresee(Batch(*this).ops());
  for (const larder_op* op : Batch(*this).ops()) {
    if (is_write(op)) {
      larder_item item = op->item;
      item.cas = op->result.cas;
      std::optional<Entry> entry;
      if (tells_whole_item(*op)) entry = Entry{&item, value_of(*op), now};
      state_.tickets.end_write(*ticket++, entry);
    } else if (is_sweep(*op)) {
      state_.validity.end_sweep(sweep_, *op);
    } else if (op->kind == LARDER_OP_GET && op->status != LARDER_NOT_RUN) {
      state_.tickets.note_look(key_of(*op), op->status == LARDER_NOT_FOUND);
      if ((op->options & LARDER_PEEK) == 0) state_.tallies.misses.add();
    }
  }
}

}  // namespace larder::tier
