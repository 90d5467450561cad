// delete and md.
#include "commands/steps.hpp"

namespace larder::commands {

void Removals::start(const Steps& steps) {
  if (steps.request.empties) return steps.read(LARDER_PEEK | LARDER_NO_VALUE);
  if (steps.request.invalidates) return steps.read_label(LARDER_PEEK);
  steps.require_request_cas(steps.issue(LARDER_OP_REMOVE, Phase::kSingle));
}

// The item stays, but loses its value, or is marked stale, or both.
void Removals::after_read(const Steps& steps, const larder_item* item) {
  const Request& request = steps.request;
  if (item == nullptr) return steps.finish(Outcome::kNotFound);
  if (steps.cas_differs(*item)) return steps.finish(Outcome::kExists);

  larder_op& op = request.empties ? steps.rewrite({}) : steps.relabel();
  if (request.empties) op.item = {.flags = request.flags};
  if (request.has_ttl) steps.set_expiry(op, request.ttl);
  if (request.invalidates) op.item.marks = (op.item.marks & LARDER_FETCHED) | LARDER_STALE;
  const bool keeps_cas = !request.invalidates && request.new_cas == 0;
  Steps::set_cas(op, keeps_cas ? op.expected_cas : request.new_cas);
}

void Removals::finish(const Steps& steps) {
  steps.reply.value_bytes = steps.command.op.result.value_bytes;
  steps.finish_as_engine_says();
}

}  // namespace larder::commands
