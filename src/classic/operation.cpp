#include "operation.hpp"

#include <algorithm>

namespace larder::classic {
namespace {

constexpr std::string_view kCrlf = "\r\n";
constexpr Outcome kMalformedItem{LARDER_FAILED, "the engine gave a malformed item"};

// Engines differ in the code by which they say that a store's condition did not hold.
Outcome outcome_of_store(ENGINE_STORE_OPERATION operation, Code code) {
  if (code != ENGINE_NOT_STORED) return outcome_of_lookup(code);
  if (operation == OPERATION_CAS) return failure_of(code);
  return {operation == OPERATION_ADD ? LARDER_EXISTS : LARDER_NOT_FOUND};
}

}  // namespace

Operation::Operation(const Setting& setting, Batch batch, larder_op& op)
    : host_(setting.host),
      form_(setting.form),
      traits_(setting.form.traits()),
      timeline_(setting.timeline),
      key_locks_(setting.key_locks),
      batch_(batch),
      op_(op),
      cookie_(Cookie::from(batch.session())) {
  const size_t key_bytes = key_of(op).copy(key_.data(), LARDER_MAX_KEY_BYTES);
  key_[key_bytes] = '\0';
  subject_ = {&cookie_, {key_.data(), key_bytes}, op.vbucket};
}

Task<Outcome> Operation::run() {
  switch (op_.kind) {
    case LARDER_OP_GET:
      return get();
    case LARDER_OP_PUT:
      return put();
    case LARDER_OP_REMOVE:
      return remove();
    case LARDER_OP_APPEND:
    case LARDER_OP_PREPEND:
      return join();
    case LARDER_OP_INCREMENT:
    case LARDER_OP_DECREMENT:
      return count();
    case LARDER_OP_TOUCH:
      return touch();
    case LARDER_OP_FLUSH:
      return flush();
    case LARDER_OP_STATS:
      return report_stats();
    default:
      return run_command();
  }
}

Task<> Operation::probe(uint32_t exptime, rel_time_t& reported) {
  Reference fresh(form_, cookie_);
  const Outcome outcome = co_await allocate(fresh, kCrlf.size(), 0, exptime);
  ItemView view{};
  if (outcome.ok() && form_.inspect(&cookie_, fresh.handle, view)) reported = view.exptime;
  co_return {};
}

Task<Outcome> Operation::find(Reference& found) {
  void* handle = nullptr;
  const Code code = co_await answer_to([&] { return form_.get(subject_, handle); });
  if (code == ENGINE_KEY_EEXISTS) co_return failure_of(code);
  if (code != ENGINE_SUCCESS) co_return outcome_of_lookup(code);
  found.handle = handle;
  const Outcome outcome = inspect(found);
  if (!outcome.ok() || traits_.has_clock) co_return outcome;
  if (larder_is_expired(found.about.expires_at, batch_.now()) == 0) co_return outcome;

  const Code erased = co_await erase(found, 0);
  found.release();
  co_return cookie_.is_abandoned() ? failure_of(erased) : Outcome{LARDER_NOT_FOUND};
}

Task<Outcome> Operation::find_if_condition_holds(Reference& found) {
  const Outcome outcome = co_await find(found);
  if (!outcome.ok()) co_return outcome;
  co_return Outcome{static_cast<larder_status>(larder_check_condition(&op_, &found.about))};
}

// An engine without a clock would take an expired item for a live one.
Task<Outcome> Operation::drop_if_expired() {
  if (traits_.has_clock) co_return Outcome{};
  Reference found(form_, cookie_);
  const Outcome outcome = co_await find(found);
  co_return outcome.missed() ? Outcome{} : outcome;
}

Outcome Operation::inspect(Reference& found) {
  ItemView view{};
  if (found.handle == nullptr || !form_.inspect(&cookie_, found.handle, view)) {
    return kMalformedItem;
  }
  found.value = {view.data.data(), view.data.size()};
  if (traits_.stores_crlf) {
    if (!found.value.ends_with(kCrlf)) {
      return {LARDER_FAILED, "the engine's item does not end in CR LF"};
    }
    found.value.remove_suffix(kCrlf.size());
  }
  found.about = {.cas = view.cas,
                 .expires_at = timeline_.absolute_expiry(view.exptime),
                 .value_bytes = static_cast<uint32_t>(found.value.size()),
                 .flags = view.flags};
  return {};
}

// Values are copied, never lent, so that a client that does not read holds no item of the engine.
Outcome Operation::deliver(std::string_view value) {
  if ((op_.options & LARDER_NO_VALUE) != 0 || batch_.copy_value(op_, value)) return {};
  return {LARDER_NO_SPACE};
}

Task<Outcome> Operation::allocate(Reference& fresh, size_t bytes, uint32_t flags,
                                  uint32_t exptime) {
  void* handle = nullptr;
  const Code code =
      co_await answer_to([&] { return form_.allocate(subject_, bytes, flags, exptime, handle); });
  if (code != ENGINE_SUCCESS) co_return failure_of(code);
  fresh.handle = handle;
  co_return handle != nullptr ? Outcome{} : kMalformedItem;
}

// Sets result.cas, to 0 if the engine does not tell it.
Task<Outcome> Operation::write(Write what) {
  const std::string_view ending = traits_.stores_crlf ? kCrlf : "";
  const size_t bytes = what.value.size() + ending.size();
  const uint32_t exptime = traits_.takes_client_expiry
                               ? Timeline::to_client_expiry(what.expires_at, now())
                               : timeline_.relative_expiry(what.expires_at, batch_.now());
  Reference fresh(form_, cookie_);
  const Outcome allocated = co_await allocate(fresh, bytes, what.flags, exptime);
  if (!allocated.ok()) co_return allocated;

  const bool compares = what.operation == OPERATION_CAS || what.cas != 0;
  if (!form_.set_cas(&cookie_, fresh.handle, what.cas) && compares) {
    co_return Outcome{LARDER_UNSUPPORTED};
  }
  ItemView view{};
  if (!form_.inspect(&cookie_, fresh.handle, view) || view.data.size() < bytes) {
    co_return kMalformedItem;
  }
  std::ranges::copy(ending, std::ranges::copy(what.value, view.data.begin()).out);

  uint64_t new_cas = 0;
  const Code code = co_await answer_to(
      [&] { return form_.store(subject_, fresh.handle, what.operation, new_cas); });
  op_.result.cas = new_cas != what.cas ? new_cas : 0;
  co_return outcome_of_store(what.operation, code);
}

// Replaces `old`, provided that it is still there. An engine without CAS cannot tell.
Task<Outcome> Operation::rewrite(const larder_item& old, Write what) {
  what.operation = old.cas != 0 ? OPERATION_CAS : OPERATION_REPLACE;
  what.cas = old.cas;
  const Outcome outcome = co_await write(what);
  // Were this passed on as a lost race, an engine that cannot replace would be asked without end.
  co_return old.cas == 0 && outcome.missed() ? failure_of(ENGINE_NOT_STORED) : outcome;
}

Task<Code> Operation::erase(Reference& found, uint64_t cas) {
  return answer_to([this, &found, cas] { return form_.remove(subject_, cas, found.handle); });
}

}  // namespace larder::classic
