#include "commands/command.hpp"

#include <array>

#include "commands/steps.hpp"
#include "larder/engine/batch.hpp"

namespace larder::commands {
namespace {

// Each lost race means that another client's write went through, so only an engine that misjudges
// conditions should get here.
constexpr uint32_t kMaxAttempts = 10'000;

void start_flush(const Steps& steps) {
  if (!steps.context.policy.flush_enabled) return steps.finish(Outcome::kForbidden);
  if (!steps.context.engine.supports(LARDER_OP_FLUSH)) return steps.finish(Outcome::kUnsupported);
  steps.issue(LARDER_OP_FLUSH, Phase::kSingle).item.expires_at =
      steps.request.ttl > 0 ? steps.expiry(steps.request.ttl) : 0;
  steps.command.ordering = Ordering::kFirst;
}

void start_custom(const Steps& steps) {
  if (!steps.context.engine.supports(LARDER_OP_CUSTOM)) return steps.finish(Outcome::kUnsupported);
  if (steps.request.refusal != protocol::Refusal::kNone) return steps.finish(Outcome::kTooLarge);
  set_value(steps.issue(LARDER_OP_CUSTOM, Phase::kSingle), steps.request.value);
  steps.command.ordering = Ordering::kFirst;
}

// Those that name no item.
struct Others {
  static void start(const Steps& steps) {
    if (steps.request.verb == Verb::kFlush) return start_flush(steps);
    if (steps.request.verb == Verb::kCustom) return start_custom(steps);
    steps.finish(steps.request.verb == Verb::kDenied ? Outcome::kDenied : Outcome::kOk);
  }
  static void after_read(const Steps& steps, const larder_item* /*item*/) { finish(steps); }
  static void finish(const Steps& steps) { steps.finish_as_engine_says(); }
};

// A family is a type and not a table of functions, so that its steps can be inlined.
template <typename Act>
void with_family_of(Verb verb, Act act) {
  if (verb == Verb::kGet) return act(Reads{});
  if (protocol::is_store(verb)) return act(Stores{});
  if (verb == Verb::kDelete) return act(Removals{});
  if (verb == Verb::kIncrement || verb == Verb::kDecrement) return act(Arithmetic{});
  act(Others{});
}

[[gnu::noinline]] void repeat(const Steps& steps) {
  steps.context.batch.drop_value(steps.command.op);
  start(steps.request, steps.command, steps.context);
}

template <typename Family>
void resume_in(Family family, const Steps& steps) {
  Command& command = steps.command;
  const uint32_t status = command.op.status;
  if (command.phase == Phase::kRead) {
    if (status != LARDER_OK && status != LARDER_NOT_FOUND) return steps.finish_as_engine_says();
    return family.after_read(steps, status == LARDER_OK ? &command.op.result : nullptr);
  }
  const bool lost_race = status == LARDER_EXISTS || status == LARDER_NOT_FOUND;
  if (command.phase == Phase::kSingle || (command.phase == Phase::kWrite && !lost_race)) {
    return family.finish(steps);
  }
  if (command.phase == Phase::kRepeat) return repeat(steps);
  if (!lost_race) {
    return status == LARDER_OK ? steps.finish(command.reply.outcome)
                               : steps.finish_as_engine_says();
  }

  steps.context.batch.drop_value(command.read);
  command.reply = {};
  command.has_read = false;
  if (++command.attempts < kMaxAttempts) return family.start(steps);
  steps.finish(Outcome::kFailed);
  command.reply.cause = "the item keeps changing";
}

// Keeps the read, since command.op is about to be reused.
larder_item keep_read(Command& command) {
  command.read = command.op;
  command.has_read = true;
  return command.op.result;
}

}  // namespace

Outcome outcome_of(uint32_t status) {
  static constexpr std::array kOutcomes = {
      Outcome::kFailed,     Outcome::kOk,         Outcome::kNotFound,     Outcome::kExists,
      Outcome::kNotANumber, Outcome::kTooLarge,   Outcome::kNoMemory,     Outcome::kUnsupported,
      Outcome::kFailed,     Outcome::kDisconnect, Outcome::kNotMyVbucket, Outcome::kTryLater,
      Outcome::kNoMemory};
  return status < kOutcomes.size() ? kOutcomes[status] : Outcome::kFailed;
}

larder_op& Steps::rewrite(std::string_view value) const {
  const larder_item old = keep_read(command);
  larder_op& op = issue(LARDER_OP_PUT, Phase::kWrite);
  op.condition = LARDER_IF_UNCHANGED;
  op.expected_cas = old.cas;
  op.expected_expires_at = old.expires_at;
  op.expected_marks = old.marks & LARDER_EXACT_MARKS;
  op.item = {.expires_at = old.expires_at, .flags = old.flags, .marks = old.marks};
  set_value(op, value);
  return op;
}

bool Steps::make_room_for_copy() const {
  const size_t bytes = bytes_of_copy();
  context.new_room.release();
  if (!context.engine.has_rooms_for(bytes) || context.new_room.reserve(bytes) == LARDER_OK) {
    return true;
  }
  // The copy waits in a buffer. Past this, the engine would evict the item to make room for it.
  return command.op.delivered_bytes + bytes <= context.engine.memory_bytes() / 8 * 7;
}

[[gnu::noinline]] larder_op& Steps::rewrite_read_value() const {
  host::Room& room = context.new_room;
  const bool has_room = room.is_held();
  context.new_value.clear();
  if (!has_room) {
    context.batch.charge_for_copy(bytes_of_copy());
    context.new_value.reserve(bytes_of_copy());
  }
  const auto add = [&](std::string_view piece) {
    has_room ? room.fill(piece) : void(context.new_value += piece);
  };
  const auto add_request_value = [&] {
    request.detached_bytes == 0 ? add(request.value) : context.detached_value->for_each_piece(add);
  };
  if (request.verb == Verb::kPrepend) add_request_value();
  for (const Piece& piece : context.batch.value(command.op)) add(piece.view());
  if (request.verb == Verb::kAppend) add_request_value();
  larder_op& op = rewrite(context.new_value);
  if (has_room) room.put_in(op);
  // The put must not wait for the memory of its own read.
  if (!sends_value()) context.batch.drop_value(command.read);
  return op;
}

larder_op& Steps::relabel() const {
  if (!can_relabel()) {
    make_room_for_copy();
    return rewrite_read_value();
  }
  larder_op& op = rewrite({});
  op.kind = LARDER_OP_RELABEL;
  return op;
}

larder_op& Steps::create(std::string_view value) const {
  keep_read(command);
  larder_op& op = issue(LARDER_OP_PUT, Phase::kWrite);
  op.condition = LARDER_IF_ABSENT;
  set_expiry(op, request.create_ttl);
  set_value(op, value);
  set_cas(op, request.new_cas);
  reply.created = true;
  return op;
}

std::string& Steps::copy_of_value() const {
  context.new_value.clear();
  context.batch.append_value_to(context.new_value, command.op);
  return context.new_value;
}

void start(const Request& request, Command& command, const Context& context) {
  command.reset();
  command.op.piece_count = command.op.first_piece = 0;
  with_family_of(request.verb, [&](auto family) { family.start({request, command, context}); });
}

void resume(const Request& request, Command& command, const Context& context) {
  with_family_of(request.verb,
                 [&](auto family) { resume_in(family, {request, command, context}); });
}

bool build_on(const larder_op& draft, const Request& request, Command& command,
              const Context& context) {
  larder_op& op = command.op;
  op.status = LARDER_OK;
  op.result = draft.item;
  const bool wants_value = (op.options & LARDER_NO_VALUE) == 0;
  if (wants_value && !Batch(context.batch).copy_value(op, value_of(draft))) return false;
  resume(request, command, context);
  if (command.phase == Phase::kDone) {
    keep_read(command);
    command.op = {draft};
    command.phase = Phase::kCarry;
  }
  op.condition = draft.condition;
  op.expected_cas = draft.expected_cas;
  op.expected_expires_at = draft.expected_expires_at;
  op.expected_marks = draft.expected_marks;
  if (op.item.expires_at == draft.item.expires_at) op.options |= draft.options & LARDER_DATED;
  return op.kind == LARDER_OP_PUT;
}

}  // namespace larder::commands
