// The functions that return a bool say whether the host's batch is over.
#include "tier/tiered_batch.hpp"

#include <algorithm>

#include "tier/fetch.hpp"
#include "tier/forward.hpp"
#include "tier/upkeep.hpp"

namespace larder::tier {
namespace {

// Reads that writes keep overtaking are then sent behind as they are.
constexpr unsigned kMaxFetches = 2;

Ops leading_reads(Ops ops) {
  const auto end = std::ranges::find_if_not(ops, [](auto* op) { return is_plain_read(*op); });
  return ops.first(static_cast<size_t>(end - ops.begin()));
}

// Reads between two writes go behind with them, which saves a call and so a commit. Only a shared
// store is better spared the reads.
Ops to_forward(Ops ops, bool is_shared) {
  constexpr size_t kMaxSharedGap = 2;
  size_t end = std::max<size_t>(leading_reads(ops).size(), 1);
  if (larder_names_an_item(ops[0]) == 0) return ops.first(1);
  for (size_t at = end; at < ops.size() && larder_names_an_item(ops[at]) != 0; ++at) {
    if (is_shared && at - end > kMaxSharedGap) break;
    if (!is_plain_read(*ops[at])) end = at + 1;
  }
  return ops.first(end);
}

}  // namespace

larder_progress TieredBatch::start(State& state, ThreadPool& pool, Batch batch) noexcept {
  Cursor cursor{.rest = batch.ops()};
  if (answer_hits(state, batch, cursor)) return LARDER_DONE;
  auto* tiered = new TieredBatch(state, pool, batch, cursor);  // NOLINT(bugprone-unhandled-*)
  if (!tiered->advance()) return LARDER_PENDING;
  delete tiered;
  return LARDER_DONE;
}

bool TieredBatch::answer_hits(State& state, Batch batch, Cursor& cursor) {
  const auto is_over = [&] {
    return cursor.rest.empty() || (batch.full() && cursor.rest.size() < batch.ops().size());
  };
  // A run with a miss has already touched the entries that follow it.
  const bool is_first_look = std::exchange(cursor.missed, {}).empty();
  if (is_over()) return true;
  const Ops reads = leading_reads(cursor.rest);
  if (reads.empty() || state.validity.era_for(batch) == 0) return false;
  cursor.lookup = state.front.answer(batch, reads);
  state.tallies.hits.add(cursor.lookup.answered);
  state.uses.pass_on(
      reads.first(cursor.lookup.answered),
      is_first_look ? state.uses.known_from(batch.now(), state.lease.is_shared()) : INT64_MAX);
  cursor.missed = reads.subspan(cursor.lookup.answered);
  cursor.rest = cursor.rest.subspan(cursor.lookup.answered);
  return is_over();
}

// If this is false, another thread may already have ended the batch.
bool TieredBatch::advance() {
  do {
    expect();
    send_next();
    if (!is_last_to_arrive()) return false;
  } while (!conclude());
  return true;
}

void TieredBatch::send_next() {
  Waiter& waiter = *this;
  const larder_op& first = *cursor_.rest[0];
  if (!cursor_.missed.empty() && fetches_++ < kMaxFetches) {
    call_ = std::make_unique<Fetch>(state_, waiter, batch_, cursor_.missed, cursor_.lookup);
  } else if (first.kind == LARDER_OP_STATS || first.kind == LARDER_OP_RESIZE) {
    call_ = std::make_unique<Upkeep>(state_, waiter, batch_, cursor_.rest.first(1));
  } else {
    fetches_ = 0;
    call_ = std::make_unique<Forward>(state_, waiter, batch_,
                                      to_forward(cursor_.rest, state_.lease.is_shared()));
  }
  call_->send();
}

bool TieredBatch::conclude() {
  const Ops answered = cursor_.rest.first(std::exchange(call_, nullptr)->conclude());
  cursor_.rest = cursor_.rest.subspan(answered.size());
  const auto stops = [](const larder_op* op) {
    return op->status == LARDER_NOT_RUN || op->status == LARDER_WAIT;
  };
  return std::ranges::any_of(answered, stops) || answer_hits(state_, batch_, cursor_);
}

// This is within a call from the engine behind, which may not expect to be called back.
void TieredBatch::resume() noexcept {
  if (!conclude()) {
    if (pool_.submit(Batch(handle_)) == LARDER_PENDING) return;
    batch_.fail_remaining("shutting down");
  }
  finish();
}

larder_progress TieredBatch::carry_on(Batch handle) noexcept {
  auto& tiered = *static_cast<TieredBatch*>(handle.session());
  if (tiered.advance()) tiered.finish();
  return LARDER_PENDING;
}

void TieredBatch::finish() {
  const Batch batch = batch_;
  delete this;
  batch.complete();
}

}  // namespace larder::tier
