// A write takes effect, for this server's readers, when its result is handed in here. Until then
// the old entry is served, so a key that is often written still hits. That is sound because:
//
// - Any operation that may have seen a write in flight replaces or drops the entry as it ends.
// - A read installs only if nothing of that kind has ended since it began.
// - A write installs only if it had the key to itself, since the engine's order is unknown.
// - Of several writes in one batch, all but the last seal their keys. Otherwise a reader could see
//   a later one in the engine behind, and then miss an earlier one here.
#include "tier/tickets.hpp"

namespace larder::tier {

void Tickets::invalidate_all() {
  ++era_;
  // Waits out each install that saw the old era.
  for (Stripe& stripe : stripes_) const std::lock_guard lock(stripe.mutex);
  front_.clear();
  tallies_.clears.add();
}

void Tickets::invalidate(std::string_view key) {
  Stripe& stripe = stripe_of(key);
  const std::lock_guard lock(stripe.mutex);
  if (const auto found = stripe.keys.find(key); found != stripe.keys.end()) {
    ++found->second.changes;
    ++found->second.rivals;
  }
  front_.drop(key);
  tallies_.invalidations.add();
}

Tickets::Role Tickets::begin_read(Ticket& ticket, const larder_op& op, uint64_t era,
                                  std::shared_ptr<SharedRead>& shared, Waiter& waiter) {
  Stripe& stripe = stripe_of(key_of(op));
  const std::lock_guard lock(stripe.mutex);
  Traffic& traffic = enter(ticket, stripe, key_of(op));
  ticket.era_ = traffic.seals == 0 ? era : 0;
  ticket.count_ = traffic.changes;
  if (!is_current(ticket)) return Role::kLeader;
  if (traffic.shared && is_current(traffic.leader)) {
    shared = traffic.shared;
    shared->waiters.push_back(&waiter);
    waiter.expect();
    return Role::kJoiner;
  }
  if ((op.options & LARDER_NO_VALUE) == 0) {
    traffic.shared = shared;
    traffic.leader = ticket;
  }
  return Role::kLeader;
}

void Tickets::hand_in_read(const Ticket& ticket, const SharedRead& shared,
                           std::optional<Entry> entry) {
  const std::lock_guard lock(ticket.stripe_->mutex);
  Traffic& traffic = *ticket.traffic_;
  if (traffic.shared.get() == &shared) traffic.shared.reset();
  if (entry && is_current(ticket)) {
    install(ticket.key_, *entry);
  } else if (traffic.writes != 0) {
    front_.drop(ticket.key_);
  }
  if (traffic.writes != 0) ++traffic.changes;
}

bool Tickets::is_current(const Ticket& ticket) const {
  return ticket.era_ == era_ && ticket.count_ == ticket.traffic_->changes;
}

void Tickets::end_read(const Ticket& ticket) {
  const std::lock_guard lock(ticket.stripe_->mutex);
  leave(ticket);
}

Tickets::Ticket Tickets::begin_write(std::string_view key, uint64_t era, bool seals) {
  Stripe& stripe = stripe_of(key);
  const std::lock_guard lock(stripe.mutex);
  Ticket ticket;
  Traffic& traffic = enter(ticket, stripe, key);
  ticket.era_ = traffic.writes++ == 0 ? era : 0;
  ticket.count_ = ++traffic.rivals;
  ticket.seals_ = seals;
  if (seals && traffic.seals++ == 0) {
    ++traffic.changes;
    front_.drop(key);
  }
  return ticket;
}

void Tickets::end_write(const Ticket& ticket, std::optional<Entry> entry) {
  const std::lock_guard lock(ticket.stripe_->mutex);
  Traffic& traffic = *ticket.traffic_;
  ++traffic.changes;
  if (entry && ticket.era_ == era_ && ticket.count_ == traffic.rivals) {
    install(ticket.key_, *entry);
  } else if (traffic.seals == 0) {
    front_.drop(ticket.key_);
  }
  --traffic.writes;
  if (ticket.seals_) --traffic.seals;
  leave(ticket);
}

// A key that a client has seen absent must not come back, even if a shared store is late to tell.
void Tickets::note_look(std::string_view key, bool was_absent) {
  Stripe& stripe = stripe_of(key);
  const std::lock_guard lock(stripe.mutex);
  const auto found = stripe.keys.find(key);
  const bool has_tickets = found != stripe.keys.end();
  if (!was_absent && !(has_tickets && found->second.writes != 0)) return;
  if (has_tickets) ++found->second.changes;
  front_.drop(key);
}

Tickets::Traffic& Tickets::enter(Ticket& ticket, Stripe& stripe, std::string_view key) {
  ticket.stripe_ = &stripe;
  ticket.traffic_ = &stripe.keys.try_emplace(std::string(key)).first->second;
  ticket.key_ = key;
  ++ticket.traffic_->tickets;
  return *ticket.traffic_;
}

void Tickets::leave(const Ticket& ticket) {
  auto& keys = ticket.stripe_->keys;
  if (--ticket.traffic_->tickets == 0) keys.erase(keys.find(ticket.key_));
}

void Tickets::install(std::string_view key, Entry entry) {
  if (front_.install(key, entry)) tallies_.fills.add();
}

}  // namespace larder::tier
