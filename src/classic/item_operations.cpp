#include <endian.h>

#include <cstring>
#include <string>

#include "operation.hpp"

namespace larder::classic {
namespace {

// Each lost race means that another client's write went through.
constexpr int kMaxLostRaces = 1000;
constexpr Outcome kKeepsChanging{LARDER_FAILED, "the item keeps changing"};

// No classic engine keeps marks, or takes a CAS that it is given. The server also asks for one when
// a rewrite would rather keep the old CAS, and then a fresh one will do.
bool is_storable(const larder_op& op) {
  const bool keeps_cas = op.condition == LARDER_IF_UNCHANGED && op.item.cas == op.expected_cas;
  const bool chooses_cas = (op.options & LARDER_SET_CAS) != 0 && !keeps_cas;
  return !chooses_cas && (op.item.marks & LARDER_EXACT_MARKS) == 0;
}

ENGINE_STORE_OPERATION store_operation_of(const larder_op& op) {
  if (op.kind == LARDER_OP_APPEND) return OPERATION_APPEND;
  if (op.kind == LARDER_OP_PREPEND) return OPERATION_PREPEND;
  if (op.condition == LARDER_IF_ABSENT) return OPERATION_ADD;
  if (op.condition == LARDER_IF_PRESENT) return OPERATION_REPLACE;
  return op.condition == LARDER_IF_CAS ? OPERATION_CAS : OPERATION_SET;
}

uint64_t cas_to_compare(const larder_op& op) {
  return op.condition == LARDER_IF_CAS ? op.expected_cas : 0;
}

}  // namespace

Task<Outcome> Operation::get() {
  Reference found(form_, cookie_);
  const Outcome outcome = co_await find(found);
  if (!outcome.ok()) co_return outcome;
  op_.result = found.about;
  const Outcome delivered = deliver(found.value);
  if (traits_.notes_reads && (op_.options & LARDER_PEEK) == 0) {
    // The hit stands even if the engine cannot record it.
    const rel_time_t time = timeline_.relative(batch_.now());
    co_await answer_to([&] { return form_.note_read(&cookie_, found.handle, time); });
  }
  co_return delivered;
}

Task<Outcome> Operation::put() {
  if (!is_storable(op_)) co_return Outcome{LARDER_UNSUPPORTED};
  const Write what{store_operation_of(op_), cas_to_compare(op_), op_.item.flags,
                   op_.item.expires_at, value_of(op_)};
  if (op_.condition == LARDER_IF_UNCHANGED) {
    Reference old(form_, cookie_);
    const Outcome found = co_await find_if_condition_holds(old);
    if (!found.ok()) co_return found;
    old.release();
    if (old.about.cas == 0 &&
        key_locks_.was_written_since(subject_.key, cookie_.writes_before_reads)) {
      co_return Outcome{LARDER_EXISTS};
    }
    co_return co_await rewrite(old.about, what);
  }
  if (op_.condition != LARDER_ALWAYS) {
    const Outcome dropped = co_await drop_if_expired();
    if (!dropped.ok()) co_return dropped;
  }
  co_return co_await write(what);
}

Task<Outcome> Operation::remove() {
  // To an engine a CAS of 0 matches any, so a condition is checked here first.
  const bool reads_first = traits_.removes_by_item || op_.condition == LARDER_IF_CAS;
  uint64_t refused_cas = 0;
  for (int races = 0; races < kMaxLostRaces; ++races) {
    Reference found(form_, cookie_);
    if (reads_first) {
      const Outcome outcome = co_await find_if_condition_holds(found);
      if (!outcome.ok()) co_return outcome;
      op_.result.value_bytes = found.about.value_bytes;
    }
    if (!traits_.removes_by_item) found.release();
    const Code code = co_await erase(found, cas_to_compare(op_));
    // An engine that misses the item it has just given out may have a newer one.
    const bool may_have_raced = code == ENGINE_KEY_ENOENT && traits_.removes_by_item &&
                                found.about.cas != std::exchange(refused_cas, found.about.cas);
    if (!may_have_raced) co_return outcome_of_lookup(code);
  }
  co_return kKeepsChanging;
}

// The engine joins. The read before it enforces -I, and tells what the new item is like.
Task<Outcome> Operation::join() {
  Reference found(form_, cookie_);
  const Outcome old = co_await find_if_condition_holds(found);
  if (!old.ok()) co_return old;
  found.release();
  const uint64_t joined_bytes = uint64_t{found.about.value_bytes} + op_.item.value_bytes;
  if (joined_bytes > host_.max_value_bytes) co_return Outcome{LARDER_TOO_LARGE};
  op_.result = found.about;
  op_.result.value_bytes = static_cast<uint32_t>(joined_bytes);

  const Write what{store_operation_of(op_), cas_to_compare(op_), found.about.flags,
                   found.about.expires_at, value_of(op_)};
  const Outcome outcome = co_await write(what);
  if (!outcome.ok() || op_.result.cas != 0 || found.about.cas == 0) co_return outcome;

  // The new CAS is in an item that the engine made for itself. Another writer's must not be given.
  const Outcome reread = co_await find(found);
  if (reread.ok() && found.value.size() == joined_bytes) {
    const bool is_ours = op_.kind == LARDER_OP_APPEND ? found.value.ends_with(what.value)
                                                      : found.value.starts_with(what.value);
    if (is_ours) op_.result.cas = found.about.cas;
  }
  co_return outcome;
}

Task<Outcome> Operation::count() {
  Reference found(form_, cookie_);
  const bool reads_first = op_.condition == LARDER_IF_CAS || !traits_.has_clock;
  if (reads_first) {
    const Outcome old = co_await find_if_condition_holds(found);
    if (!old.ok()) co_return old;
    if (!traits_.counts_by_cas) co_return co_await count_by_rewriting(found);
    found.release();
  }
  uint64_t cas = 0;
  const Code code = co_await answer_to([&] {
    cas = cas_to_compare(op_);
    return form_.count(subject_, op_.kind == LARDER_OP_INCREMENT, op_.amount, cas, op_.number);
  });
  if (code == ENGINE_EINVAL) co_return Outcome{LARDER_NOT_A_NUMBER};
  if (code == ENGINE_NOT_STORED) co_return failure_of(code);
  if (code != ENGINE_SUCCESS) co_return outcome_of_lookup(code);

  // Only a read tells the flags and the expiry. The count stands even if that fails.
  if (!reads_first) co_await find(found);
  op_.result = found.about;
  op_.result.cas = cas;
  op_.result.value_bytes = static_cast<uint32_t>(std::to_string(op_.number).size());
  co_return Outcome{};
}

Task<Outcome> Operation::count_by_rewriting(const Reference& old) {
  uint64_t number = 0;
  if (larder_parse_counter(old.value.data(), old.value.size(), &number) == 0) {
    co_return Outcome{LARDER_NOT_A_NUMBER};
  }
  op_.number = larder_apply_delta(&op_, number);
  const std::string digits = std::to_string(op_.number);
  op_.result = old.about;
  op_.result.value_bytes = static_cast<uint32_t>(digits.size());
  const Write what{.flags = old.about.flags, .expires_at = old.about.expires_at, .value = digits};
  co_return co_await rewrite(old.about, what);
}

Task<Outcome> Operation::touch() {
  if (traits_.touches_by_command) {
    const Outcome outcome = co_await touch_by_command();
    if (outcome.status != LARDER_UNSUPPORTED) co_return outcome;
  }
  for (int races = 0; races < kMaxLostRaces; ++races) {
    Reference old(form_, cookie_);
    const Outcome found = co_await find(old);
    if (!found.ok()) co_return found;
    op_.result = old.about;
    const Write what{
        .flags = old.about.flags, .expires_at = op_.item.expires_at, .value = old.value};
    const Outcome outcome = co_await rewrite(old.about, what);
    if (outcome.ok()) co_return deliver(old.value);
    if (outcome.status != LARDER_EXISTS) co_return outcome;
  }
  co_return kKeepsChanging;
}

// LARDER_UNSUPPORTED unless the engine shows that it knows the command.
Task<Outcome> Operation::touch_by_command() {
  begin_exchange(get_and_touch_request(subject_.key, op_.vbucket,
                                       Timeline::to_client_expiry(op_.item.expires_at, now())));
  const Code code = co_await answer_to([&] { return form_.run_command(&cookie_); });
  const std::string answer = cookie_.end_exchange().value_or("");
  if (code == ENGINE_KEY_ENOENT) co_return Outcome{LARDER_NOT_FOUND};
  if (code != ENGINE_SUCCESS) co_return failure_of(code);

  std::string_view packets = answer;
  const std::optional<Response> response = take_response(packets);
  if (response && response->status == PROTOCOL_BINARY_RESPONSE_KEY_ENOENT) {
    co_return Outcome{LARDER_NOT_FOUND};
  }
  uint32_t flags = 0;
  if (!response || response->status != PROTOCOL_BINARY_RESPONSE_SUCCESS ||
      response->extras.size() != sizeof flags) {
    co_return Outcome{LARDER_UNSUPPORTED};
  }
  std::memcpy(&flags, response->extras.data(), sizeof flags);
  op_.result = {.cas = response->cas,
                .value_bytes = static_cast<uint32_t>(response->body.size()),
                .flags = be32toh(flags)};
  co_return deliver(response->body);
}

}  // namespace larder::classic
