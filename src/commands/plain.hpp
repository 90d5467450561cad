// A get or a set with nothing more to it is one operation, whose result is its reply. Most batches
// have no others, so the pipeline runs those at a batch's front without the steps of a command.
#pragma once

#include "commands/command.hpp"

namespace larder::commands {

inline bool is_plain_get(const protocol::Request& request) {
  using protocol::Style;
  return request.verb == protocol::Verb::kGet && request.wants_value && !request.has_ttl &&
         (request.style == Style::kValues || request.style == Style::kBinary);
}

inline bool is_plain_set(const protocol::Request& request) {
  return request.verb == protocol::Verb::kSet && request.refusal == protocol::Refusal::kNone &&
         !request.has_cas && !request.is_trial && request.detached_bytes == 0 &&
         request.new_cas == 0;
}

// As `start`. False, with no effect, unless the request is plain.
inline bool start_plain(const protocol::Request& request, Command& command, Moment moment) {
  const bool is_get = is_plain_get(request);
  if (!is_get && !is_plain_set(request)) return false;
  command.reset();
  command.op = {};
  if (!is_get) {
    command.op.kind = LARDER_OP_PUT;
    command.op.item.flags = request.flags;
    set_value(command.op, request.value);
    set_expiry(command.op, request.ttl, moment);
  }
  set_key(command.op, request);
  command.phase = Phase::kSingle;
  return true;
}

// As `resume`, for a command that started plain. False, with no effect, unless it went as usual.
inline bool finish_plain(Command& command) {
  const host::Operation& op = command.op;
  protocol::Reply& reply = command.reply;
  if (op.kind == LARDER_OP_PUT) {
    if (op.status != LARDER_OK) return false;
    reply.value_bytes = op.item.value_bytes;
    reply.cas = op.result.cas;
  } else if (op.status == LARDER_OK && op.delivered_bytes == op.result.value_bytes) {
    describe(op.result, reply);
  } else if (op.status == LARDER_NOT_FOUND && op.piece_count == 0 && !op.was_refused_buffer) {
    describe(op.result, reply);
    reply.outcome = protocol::Outcome::kNotFound;
  } else {
    return false;
  }
  command.phase = Phase::kDone;
  return true;
}

}  // namespace larder::commands
