// set, add, replace, cas, append, prepend and ms.
#include <array>

#include "commands/steps.hpp"

namespace larder::commands {
namespace {

using protocol::Refusal;

bool joins(const Request& request) {
  return request.verb == Verb::kAppend || request.verb == Verb::kPrepend;
}

Outcome outcome_of(Refusal refusal) {
  static constexpr std::array kOutcomes = {
      Outcome::kOk,        Outcome::kTooLarge, Outcome::kNoMemory, Outcome::kDenied,
      Outcome::kNotStored, Outcome::kExists,   Outcome::kNotFound};
  return kOutcomes.at(static_cast<size_t>(refusal));
}

// Ends a store that has failed. If its value had no room, the old one must not be served any more,
// since the client meant to replace it. memcached takes every `ms` to mean that.
[[gnu::noinline]] void refuse(const Steps& steps, Outcome outcome) {
  const Request& request = steps.request;
  const bool replaces =
      request.style == protocol::Style::kMeta || (request.verb == Verb::kSet && !request.has_cas);
  steps.finish(outcome);
  steps.reply.value_bytes = static_cast<uint32_t>(request.value_bytes());
  if (replaces && (outcome == Outcome::kTooLarge || outcome == Outcome::kNoMemory)) {
    steps.issue(LARDER_OP_REMOVE, Phase::kSingle);
  }
}

[[gnu::noinline]] void start_trial(const Steps& steps) {
  if (steps.request.verb == Verb::kSet && !steps.request.has_cas) return steps.finish(Outcome::kOk);
  steps.issue(LARDER_OP_GET, Phase::kRead).options = LARDER_PEEK | LARDER_NO_VALUE;
}

// A failure that the item makes certain, or kOk.
Outcome verdict_on(const Steps& steps, const larder_item* item) {
  const Request& request = steps.request;
  if (joins(request)) {
    if (item == nullptr) return request.creates ? Outcome::kOk : Outcome::kNotStored;
    if (steps.cas_differs(*item)) return Outcome::kExists;
    const bool fits =
        item->value_bytes + request.value_bytes() <= steps.context.engine.max_value_bytes();
    return fits ? Outcome::kOk : Outcome::kNotStored;
  }
  if (request.has_cas) {
    if (item == nullptr) return Outcome::kNotFound;
    return steps.cas_differs(*item) && !request.invalidates ? Outcome::kExists : Outcome::kOk;
  }
  return (item == nullptr) == (request.verb == Verb::kAdd) ? Outcome::kOk : Outcome::kNotStored;
}

void start_join(const Steps& steps) {
  const Request& request = steps.request;
  const larder_op_kind kind = request.verb == Verb::kAppend ? LARDER_OP_APPEND : LARDER_OP_PREPEND;
  if (request.creates || request.new_cas != 0 || request.detached_bytes != 0 ||
      !steps.context.engine.supports(kind)) {
    return steps.read(LARDER_PEEK);
  }
  larder_op& op = steps.issue(kind, Phase::kSingle);
  set_value(op, request.value);
  steps.require_request_cas(op);
}

void join(const Steps& steps, const larder_item* item) {
  const Request& request = steps.request;
  const Outcome verdict = verdict_on(steps, item);
  if (verdict != Outcome::kOk) return steps.finish(verdict);
  if (item == nullptr) {
    steps.with_request_value(steps.create({})).item.flags = request.flags;
    return;
  }
  if (!steps.make_room_for_copy()) return steps.finish(Outcome::kNotStored);
  larder_op& op = steps.rewrite_read_value();
  op.item.marks = 0;
  Steps::set_cas(op, request.new_cas);
}

// A value computed from an older version of the item is stored, and counts as stale.
void store_even_if_outdated(const Steps& steps, const larder_item* item) {
  const Request& request = steps.request;
  if (item == nullptr) return steps.finish(Outcome::kNotFound);
  if (steps.expected_cas() == 0 || request.cas > item->cas) return steps.finish(Outcome::kExists);
  const bool outdated = request.cas < item->cas;
  larder_op& op = steps.with_request_value(steps.rewrite({}));
  Steps::set_cas(op, request.new_cas);
  op.item.flags = request.flags;
  op.item.marks = outdated ? (op.item.marks & LARDER_WINNER) | LARDER_STALE : 0;
  if (!outdated) steps.set_expiry(op, request.ttl);
}

}  // namespace

void Stores::start(const Steps& steps) {
  const Request& request = steps.request;
  if (request.refusal != Refusal::kNone) return refuse(steps, outcome_of(request.refusal));
  if (request.is_trial) return start_trial(steps);
  if (joins(request)) return start_join(steps);
  if (request.invalidates && request.has_cas) return steps.read(LARDER_PEEK | LARDER_NO_VALUE);

  larder_op& op = steps.with_request_value(steps.issue(LARDER_OP_PUT, Phase::kSingle));
  Steps::set_cas(op, request.new_cas);
  op.item.flags = request.flags;
  steps.set_expiry(op, request.ttl);
  if (request.verb == Verb::kAdd) op.condition = LARDER_IF_ABSENT;
  if (request.verb == Verb::kReplace) op.condition = LARDER_IF_PRESENT;
  steps.require_request_cas(op);
}

void Stores::after_read(const Steps& steps, const larder_item* item) {
  steps.reply.value_bytes = static_cast<uint32_t>(steps.request.value_bytes());
  if (steps.request.is_trial) return steps.finish(verdict_on(steps, item));
  if (joins(steps.request)) return join(steps, item);
  store_even_if_outdated(steps, item);
}

void Stores::finish(const Steps& steps) {
  const Request& request = steps.request;
  const larder_op& op = steps.command.op;
  protocol::Reply& reply = steps.reply;
  if (op.kind == LARDER_OP_REMOVE) return steps.finish(reply.outcome);

  steps.finish_as_engine_says();
  reply.value_bytes = op.item.value_bytes;
  if (reply.outcome == Outcome::kOk) {
    reply.cas = op.result.cas;
    if (op.kind != LARDER_OP_PUT) reply.value_bytes = op.result.value_bytes;
  } else if (joins(request) ? op.status == LARDER_NOT_FOUND || op.status == LARDER_TOO_LARGE
                            : !request.has_cas && !is_error(reply.outcome)) {
    reply.outcome = Outcome::kNotStored;
  } else if (!joins(request) && request.verb != Verb::kAdd) {
    refuse(steps, reply.outcome);
  }
}

}  // namespace larder::commands
