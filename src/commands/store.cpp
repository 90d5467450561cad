// set, add, replace, cas, append, prepend and ms.
#include "commands/steps.hpp"

namespace larder::commands {
namespace {

using protocol::Refusal;

bool joins(const Request& request) {
  return request.verb == Verb::kAppend || request.verb == Verb::kPrepend;
}

Outcome outcome_of(Refusal refusal) {
  return refusal == Refusal::kTooLarge ? Outcome::kTooLarge : Outcome::kNoMemory;
}

// The client meant to replace the old value, so it must not be served any more.
void start_refused(const Steps& steps) {
  const Request& request = steps.request;
  const bool removes =
      request.style == protocol::Style::kMeta || (request.verb == Verb::kSet && !request.has_cas);
  if (!removes) return steps.finish(outcome_of(request.refusal));
  steps.issue(LARDER_OP_REMOVE, Phase::kSingle);
}

void start_join(const Steps& steps) {
  const Request& request = steps.request;
  const larder_op_kind kind = request.verb == Verb::kAppend ? LARDER_OP_APPEND : LARDER_OP_PREPEND;
  if (request.creates || request.new_cas != 0 || request.detached_bytes != 0 ||
      !steps.context.engine.supports(kind)) {
    return steps.read(LARDER_PEEK);
  }
  larder_op& op = steps.issue(kind, Phase::kSingle);
  Steps::set_value(op, request.value);
  steps.require_request_cas(op);
}

void join(const Steps& steps, const larder_item* item) {
  const Request& request = steps.request;
  if (item == nullptr) {
    if (!request.creates) return steps.finish(Outcome::kNotStored);
    steps.with_request_value(steps.create({})).item.flags = request.flags;
    return;
  }
  if (steps.cas_differs(*item)) return steps.finish(Outcome::kExists);
  if (item->value_bytes + request.value_bytes() > steps.context.engine.max_value_bytes()) {
    return steps.finish(Outcome::kNotStored);
  }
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
  if (request.refusal != Refusal::kNone) return start_refused(steps);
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
  if (joins(steps.request)) return join(steps, item);
  store_even_if_outdated(steps, item);
}

void Stores::finish(const Steps& steps) {
  const Request& request = steps.request;
  const larder_op& op = steps.command.op;
  protocol::Reply& reply = steps.reply;
  if (request.refusal != Refusal::kNone) return steps.finish(outcome_of(request.refusal));

  steps.finish_as_engine_says();
  reply.value_bytes = op.item.value_bytes;
  if (reply.outcome == Outcome::kOk) {
    reply.cas = op.result.cas;
    if (op.kind != LARDER_OP_PUT) reply.value_bytes = op.result.value_bytes;
  } else if (joins(request) ? op.status == LARDER_NOT_FOUND || op.status == LARDER_TOO_LARGE
                            : !request.has_cas && !is_error(reply.outcome)) {
    reply.outcome = Outcome::kNotStored;
  }
}

}  // namespace larder::commands
