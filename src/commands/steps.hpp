// The parts that commands are made of. Private to this folder.
#pragma once

#include <string_view>

#include "commands/command.hpp"

namespace larder::commands {

using protocol::Outcome;
using protocol::Request;
using protocol::Verb;

// One command in progress.
class Steps {
 public:
  Steps(const Request& of, Command& state, const Context& in)
      : request(of), command(state), reply(state.reply), context(in) {}

  const Request& request;
  Command& command;
  protocol::Reply& reply;
  const Context& context;

  int64_t expiry(int64_t ttl) const { return protocol::expiry_time(ttl, context.batch.moment()); }
  void set_expiry(larder_op& op, int64_t ttl) const {
    commands::set_expiry(op, ttl, context.batch.moment());
  }

  // Under -C every item's CAS reads as 0, and matches nothing.
  uint64_t expected_cas() const { return context.policy.cas_enabled ? request.cas : 0; }
  bool cas_differs(const larder_item& item) const {
    return request.has_cas && item.cas != expected_cas();
  }

  // Prepares an operation on the request's key.
  larder_op& issue(larder_op_kind kind, Phase phase) const {
    host::Operation& op = command.op = {};
    op.kind = static_cast<uint8_t>(kind);
    set_key(op, request);
    command.phase = phase;
    return op;
  }

  void require_request_cas(larder_op& op) const {
    if (!request.has_cas) return;
    op.condition = LARDER_IF_CAS;
    op.expected_cas = expected_cas();
  }

  larder_op& with_request_value(larder_op& op) const {
    request.detached_bytes == 0 ? set_value(op, request.value) : context.detached_value->put_in(op);
    return op;
  }

  static void set_cas(larder_op& op, uint64_t cas) {
    if (cas == 0) return;
    op.options |= LARDER_SET_CAS;
    op.item.cas = cas;
  }

  // Starts a read-modify-write.
  void read(uint16_t options) const {
    issue(LARDER_OP_GET, Phase::kRead).options = options;
    // Gets mostly end as reads, even those that have just lost the race for a claim.
    const bool will_write = request.verb != Verb::kGet || command.attempts > 1;
    command.ordering = will_write ? Ordering::kInTurn : Ordering::kExclusive;
  }

  // Starts one that is to end in `relabel`, and so may not need the value.
  void read_label(uint16_t options) const {
    read(can_relabel() && !sends_value() ? options | LARDER_NO_VALUE : options);
  }
  bool can_relabel() const { return context.engine.supports(LARDER_OP_RELABEL); }
  bool sends_value() const { return request.verb == Verb::kGet && request.wants_value; }

  // Ends one, by replacing the item that was just read. The put starts out with that item's flags,
  // expiry and marks, and a fresh CAS.
  larder_op& rewrite(std::string_view value) const;
  // Likewise, with the value that was read, and the request's joined to it if it is a store. Call
  // `make_room_for_copy` first, which is false if the engine can never hold both values at once.
  larder_op& rewrite_read_value() const;
  bool make_room_for_copy() const;
  // Likewise, keeping the value.
  larder_op& relabel() const;
  // Ends one that found no item.
  larder_op& create(std::string_view value) const;
  // The value that was just read, copied to where it can be changed and put.
  std::string& copy_of_value() const;

  size_t bytes_of_copy() const {
    return command.op.delivered_bytes +
           (protocol::is_store(request.verb) ? request.value_bytes() : 0);
  }

  void finish(Outcome outcome) const {
    reply.outcome = outcome;
    command.phase = Phase::kDone;
  }

  void finish_as_engine_says() const {
    finish(outcome_of(command.op.status));
    reply.cause = command.op.error;
  }
};

// For each family of commands: how it starts, how it goes on after a Phase::kRead that did not
// fail, and how it finishes after its last operation.
struct Reads {
  static void start(const Steps& steps);
  static void after_read(const Steps& steps, const larder_item* item);
  static void finish(const Steps& steps);
};

struct Stores {
  static void start(const Steps& steps);
  static void after_read(const Steps& steps, const larder_item* item);
  static void finish(const Steps& steps);
};

struct Removals {
  static void start(const Steps& steps);
  static void after_read(const Steps& steps, const larder_item* item);
  static void finish(const Steps& steps);
};

struct Arithmetic {
  static void start(const Steps& steps);
  static void after_read(const Steps& steps, const larder_item* item);
  static void finish(const Steps& steps);
};

}  // namespace larder::commands
