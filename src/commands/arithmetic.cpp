// incr, decr and ma.
#include <string>

#include "commands/steps.hpp"

namespace larder::commands {
namespace {

larder_op_kind kind_of(const Request& request) {
  return request.verb == Verb::kIncrement ? LARDER_OP_INCREMENT : LARDER_OP_DECREMENT;
}

void create_counter(const Steps& steps) {
  steps.reply.number = steps.request.initial;
  steps.create(steps.context.new_value = std::to_string(steps.request.initial));
}

}  // namespace

void Arithmetic::start(const Steps& steps) {
  const Request& request = steps.request;
  if (request.has_ttl || request.new_cas != 0 || !steps.context.engine.supports(kind_of(request))) {
    return steps.read(LARDER_PEEK);
  }
  larder_op& op = steps.issue(kind_of(request), Phase::kSingle);
  op.amount = request.delta;
  steps.require_request_cas(op);
  if (request.creates) steps.command.ordering = Ordering::kExclusive;
}

void Arithmetic::after_read(const Steps& steps, const larder_item* item) {
  const Request& request = steps.request;
  if (item == nullptr) {
    return request.creates ? create_counter(steps) : steps.finish(Outcome::kNotFound);
  }
  if (steps.cas_differs(*item)) return steps.finish(Outcome::kExists);
  std::string& value = steps.copy_of_value();
  uint64_t count = 0;
  if (larder_parse_counter(value.data(), value.size(), &count) == 0) {
    return steps.finish(Outcome::kNotANumber);
  }
  const larder_op change{.kind = static_cast<uint8_t>(kind_of(request)), .amount = request.delta};
  steps.reply.number = larder_apply_delta(&change, count);
  steps.reply.expires_at = item->expires_at;
  larder_op& op = steps.rewrite(value = std::to_string(steps.reply.number));
  Steps::set_cas(op, request.new_cas);
  if (request.has_ttl) steps.set_expiry(op, request.ttl);
}

void Arithmetic::finish(const Steps& steps) {
  const larder_op& op = steps.command.op;
  if (op.kind != LARDER_OP_PUT) {
    if (op.status == LARDER_NOT_FOUND && steps.request.creates) return create_counter(steps);
    steps.reply.number = op.number;
    steps.reply.expires_at = op.result.expires_at;
  }
  steps.reply.cas = op.result.cas;
  steps.finish_as_engine_says();
}

}  // namespace larder::commands
