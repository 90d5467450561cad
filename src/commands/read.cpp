// get, gat, touch, mg and me.
#include "commands/steps.hpp"

namespace larder::commands {
namespace {

using protocol::Style;

void create_and_win(const Steps& steps) {
  steps.create({}).item.marks =
      steps.request.peeks ? LARDER_WINNER : LARDER_WINNER | LARDER_FETCHED;
  steps.reply.wins = true;
}

bool wins(const Steps& steps, const larder_item& item, int64_t new_expiry) {
  const Request& request = steps.request;
  if (request.style != Style::kMeta || (item.marks & LARDER_WINNER) != 0) return false;
  if ((item.marks & LARDER_STALE) != 0) return !request.never_claims;
  const int64_t expires_at = request.recaches_by_new_ttl ? new_expiry : item.expires_at;
  return request.recaches && expires_at != 0 && expires_at < steps.expiry(request.recache_ttl);
}

}  // namespace

void Reads::start(const Steps& steps) {
  const Request& request = steps.request;
  Command& command = steps.command;
  const uint16_t peek = request.peeks ? LARDER_PEEK : 0;
  const bool may_write = request.creates || request.recaches;
  const bool engine_touches = request.has_ttl && !may_write && !request.wants_old_ttl &&
                              steps.context.engine.supports(LARDER_OP_TOUCH);
  if (command.attempts > 0 || may_write || (request.has_ttl && !engine_touches)) {
    return steps.read_label(peek);
  }
  // Only mg may win a stale item.
  const bool may_claim = request.style == Style::kMeta;
  larder_op& op = steps.issue(engine_touches ? LARDER_OP_TOUCH : LARDER_OP_GET,
                              may_claim ? Phase::kRead : Phase::kSingle);
  op.options = request.wants_value ? peek : peek | LARDER_NO_VALUE;
  if (engine_touches) steps.set_expiry(op, request.ttl);
  command.touched = engine_touches;
  if (may_claim) command.ordering = Ordering::kGuardsKey;
}

void Reads::after_read(const Steps& steps, const larder_item* item) {
  const Request& request = steps.request;
  Command& command = steps.command;
  protocol::Reply& reply = steps.reply;
  if (item == nullptr) {
    return request.creates ? create_and_win(steps) : steps.finish(Outcome::kNotFound);
  }
  // A second read must not report the first as an earlier access.
  const protocol::Reply first = reply;
  describe(*item, reply);
  if (first.wins) {
    reply.marks = (reply.marks & ~uint32_t{LARDER_FETCHED}) | (first.marks & LARDER_FETCHED);
    reply.accessed_at = first.accessed_at;
  }

  const int64_t new_expiry = request.has_ttl ? steps.expiry(request.ttl) : item->expires_at;
  reply.wins = wins(steps, *item, new_expiry);
  const bool must_touch = !command.touched && new_expiry != item->expires_at;
  const bool is_gone = command.touched && larder_is_expired(new_expiry, steps.context.now()) != 0;
  if ((!reply.wins && !must_touch) || is_gone) return steps.finish(Outcome::kOk);

  const bool lacks_value = (command.op.options & LARDER_NO_VALUE) != 0 && !steps.can_relabel();
  if (command.op.kind == LARDER_OP_TOUCH || lacks_value) {
    steps.context.batch.drop_value(command.op);
    return steps.read_label(LARDER_PEEK);
  }
  larder_op& op = steps.relabel();
  Steps::set_cas(op, op.expected_cas);
  if (must_touch) steps.set_expiry(op, request.ttl);
  if (reply.wins) op.item.marks |= LARDER_WINNER;
  if (!request.peeks) op.item.marks |= LARDER_FETCHED;
}

void Reads::finish(const Steps& steps) {
  const larder_op& op = steps.command.op;
  const bool wrote = steps.command.phase == Phase::kWrite;
  if (wrote && op.status == LARDER_WAIT && steps.command.ordering == Ordering::kGuardsKey) {
    // There is no memory to mark the item as claimed, so the claim is left to a later reader.
    steps.reply.wins = false;
    return steps.finish(Outcome::kOk);
  }
  if (wrote) {
    steps.reply.cas = op.result.cas;
  } else {
    describe(op.result, steps.reply);
  }
  steps.finish_as_engine_says();
}

}  // namespace larder::commands
