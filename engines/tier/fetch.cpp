#include "tier/fetch.hpp"

namespace larder::tier {
namespace {

// As much as the host takes in one batch.
constexpr size_t kFetchFullBytes = 256 << 10;
constexpr size_t kLeastLentBytes = 32 << 10;

bool wants_value(const larder_op& op) {
  return (op.options & LARDER_NO_VALUE) == 0;
}

bool has_whole_item(const SharedRead& shared) {
  return shared.op.status == LARDER_OK && shared.is_kept &&
         shared.value.view().size() == shared.op.result.value_bytes;
}

// Any other status may be peculiar to the connection that asked, or to its place in the batch.
bool has_answer_for_all(const SharedRead& shared) {
  return has_whole_item(shared) || shared.op.status == LARDER_NOT_FOUND ||
         shared.op.status == LARDER_FAILED;
}

}  // namespace

Fetch::Fetch(State& state, Waiter& waiter, Batch outer, Ops reads, const Front::Lookup& lookup)
    : CallBehind(state, waiter, outer, {}), reads_(reads) {
  value_buffer = [](larder_batch* batch, larder_op* op, size_t bytes) noexcept {
    auto& self = *static_cast<Fetch*>(batch);
    return self.receive_buffer(self.miss_of(op), bytes);
  };
  lend_value = [](larder_batch* batch, larder_op* op, const char* data, size_t bytes,
                  void (*release)(void*), void* context) noexcept {
    auto& self = *static_cast<Fetch*>(batch);
    self.receive_loan(self.miss_of(op), {data, bytes}, {release, context});
  };
  const uint64_t era = state.validity.era_for(outer);
  misses_.reserve(lookup.misses.count());
  led_.reserve(misses_.capacity());
  for (size_t place = 0; place < reads.size(); ++place) {
    if (!lookup.misses[place]) continue;
    const larder_op& read = *reads[place];
    Miss& miss =
        misses_.emplace_back(Miss{place, std::make_shared<SharedRead>(read, state.fill_budget)});
    miss.leads = state.tickets.begin_read(miss.ticket, read, era, miss.shared, waiter) ==
                 Tickets::Role::kLeader;
    if (miss.leads) led_.push_back(&miss.shared->op);
  }
  if (led_.size() != misses_.size()) state.tallies.joined_reads.add(misses_.size() - led_.size());
  ops = led_.data();
  op_count = static_cast<uint32_t>(led_.size());
}

Fetch::~Fetch() {
  for (const Miss& miss : misses_) Tickets::end_read(miss.ticket);
}

// Values nearly always come in order.
Fetch::Miss& Fetch::miss_of(const larder_op* op) {
  while (!misses_[receiving_].leads || &misses_[receiving_].shared->op != op) {
    receiving_ = (receiving_ + 1) % misses_.size();
  }
  return misses_[receiving_];
}

// Lengthens the shared value. If that fails, the first read's goes straight to the host from
// here on, and any other read is left for a later call.
char* Fetch::make_room(Miss& miss, size_t bytes) {
  SharedRead& shared = *miss.shared;
  if (char* room = shared.is_kept ? shared.value.extend(bytes) : nullptr) {
    received_bytes_ += bytes;
    if (received_bytes_ >= kFetchFullBytes) full = 1;
    return room;
  }
  if (std::exchange(shared.is_kept, false) && miss.place == 0) {
    has_lost_a_piece_ = !outer_.copy_value(*reads_[0], shared.value.view());
  }
  full = 1;
  return nullptr;
}

char* Fetch::receive_buffer(Miss& miss, size_t bytes) {
  if (char* room = make_room(miss, bytes)) return room;
  return miss.place == 0 ? pass_buffer(*reads_[0], bytes) : nullptr;
}

void Fetch::receive_loan(Miss& miss, std::string_view piece, Loan loan) {
  if (char* room = make_room(miss, piece.size())) {
    piece.copy(room, piece.size());
  } else if (miss.place == 0) {
    return pass_loan(*reads_[0], piece, loan);
  }
  keep_loan(loan);
}

void Fetch::hand_in() {
  return_loans();
  state_.front.foresee(led_);
  size_t run = 0;
  for (const Miss& miss : misses_) {
    if (!miss.leads) continue;
    const SharedRead& shared = *miss.shared;
    larder_item item = shared.op.result;
    item.marks |= LARDER_FETCHED;
    std::optional<Entry> entry;
    if (has_whole_item(shared)) entry = Entry{&item, shared.value.view(), now};
    if (shared.op.status == LARDER_NOT_FOUND) entry = Entry{.now = now};
    state_.tickets.hand_in_read(miss.ticket, shared, entry);
    for (Waiter* waiter : shared.waiters) waiter->arrive();
    if (shared.op.status != LARDER_NOT_RUN) ++run;
  }
  state_.tallies.misses.add(run);
}

size_t Fetch::conclude() {
  size_t done = 0;
  // The engine behind made these reads one after another, so they need no proof of their order.
  bool is_unbroken = true;
  for (const Miss& miss : misses_) {
    is_unbroken = is_unbroken && miss.leads && miss.place == done;
    if (miss.place != 0 && !is_unbroken && !state_.tickets.is_current(miss.ticket)) continue;
    if (done < miss.place) {
      if (outer_.full() || state_.validity.era_for(outer_) == 0) break;
      const size_t hits =
          state_.front.answer(outer_, reads_.subspan(done, miss.place - done)).answered;
      state_.tallies.hits.add(hits);
      state_.uses.pass_on(reads_.subspan(done, hits));
      done += hits;
      if (done < miss.place) break;
      if (!state_.tickets.is_current(miss.ticket)) continue;
    }
    if ((done > 0 && outer_.full()) || !deliver(miss)) break;
    if (reads_[done++]->status == LARDER_WAIT) break;
  }
  return done;
}

// Clients that are slow to read may hold half of FillBudget. False if the host has no room.
bool Fetch::hand_over(larder_op& read, const std::shared_ptr<SharedRead>& shared) {
  using Hold = std::shared_ptr<SharedRead>;
  const std::string_view value = shared->value.view();
  if (value.size() < kLeastLentBytes || state_.fill_budget.is_half_full()) {
    return outer_.copy_value(read, value);
  }
  outer_.lend_value(
      read, value, [](void* hold) { delete static_cast<Hold*>(hold); }, new Hold(shared));
  return true;
}

bool Fetch::deliver(const Miss& miss) {
  const SharedRead& shared = *miss.shared;
  larder_op& read = *reads_[miss.place];
  const bool is_first = miss.leads && miss.place == 0;
  const bool is_described = miss.leads && shared.op.status == LARDER_OK && !wants_value(read);
  if (!is_first && !is_described && !has_answer_for_all(shared)) return false;
  // The leader's batch may be of an earlier second.
  if (!miss.leads && larder_is_expired(shared.op.result.expires_at, now) != 0) return false;
  read.status = shared.op.status;
  read.result = shared.op.result;
  read.error = shared.op.error;
  if (read.status == LARDER_OK && wants_value(read) &&
      (shared.is_kept ? !hand_over(read, miss.shared) : has_lost_a_piece_)) {
    read.status = LARDER_NO_SPACE;
  }
  return true;
}

}  // namespace larder::tier
