#include "adapter.hpp"

#include <algorithm>
#include <chrono>
#include <string>

#include "kit/alarm.hpp"

namespace larder::classic {
namespace {

// Well within the time that the host waits after `quiesce`.
constexpr std::chrono::seconds kLastWait(2);

std::string description_of(Form& form) {
  const char* given = form.description();
  std::string line = given != nullptr ? given : form.traits().name;
  std::ranges::replace_if(line, [](char c) { return c == '\r' || c == '\n'; }, ' ');
  return line;
}

// A batch that only says when it is complete.
class ProbeBatch : public larder_batch {
 public:
  explicit ProbeBatch(Cookie& cookie) : larder_batch{.session = &cookie} {
    complete = [](larder_batch* batch) { static_cast<ProbeBatch*>(batch)->pending_.stop(); };
  }

  void wait() { pending_.sleep(kit::Alarm::kUntilRung); }

 private:
  kit::Alarm pending_;
};

}  // namespace

Adapter::Adapter(const larder_host& host, Instance instance)
    : Engine(
          host, instance.form->traits().name, description_of(*instance.form),
          {LARDER_OP_APPEND, LARDER_OP_PREPEND, LARDER_OP_TOUCH, LARDER_OP_FLUSH, LARDER_OP_STATS}),
      instance_(std::move(instance)),
      setting_{host, *instance_.form, instance_.timeline, key_locks_},
      cookies_(host, *instance_.form) {
  const Form::Traits& traits = setting_.form.traits();
  if (traits.counts) {
    operations |= LARDER_OP_BIT(LARDER_OP_INCREMENT) | LARDER_OP_BIT(LARDER_OP_DECREMENT);
  }
  if (traits.has_commands) operations |= LARDER_OP_BIT(LARDER_OP_CUSTOM);
}

larder_progress Adapter::execute(Batch batch) {
  if (Cookie::from(batch.session()).is_abandoned()) {
    for (larder_op* op : batch.ops()) op->status = LARDER_DISCONNECT;
    return LARDER_DONE;
  }
  server_api::raise(ON_SWITCH_CONN, batch.session(), batch.session());
  return cookies_.run(batch, run(batch));
}

Task<Outcome> Adapter::run_locked(Batch batch, larder_op& op) {
  Cookie& cookie = Cookie::from(batch.session());
  Outcome outcome = failure_of(kNeverNotified);
  const bool holds_key = co_await key_locks_.lock(key_of(op), cookie);
  if (holds_key) {
    Operation operation(setting_, batch, op);
    outcome = co_await operation.run();
  }
  key_locks_.unlock(key_of(op), cookie, outcome.status != LARDER_EXISTS && !outcome.missed());
  co_return outcome;
}

Task<> Adapter::run(Batch batch) {
  const uint64_t writes_before = key_locks_.writes();
  bool has_read = false;
  for (larder_op* op : batch.ops()) {
    has_read |= op->kind == LARDER_OP_GET;
    const bool is_write = larder_names_an_item(op) != 0 && op->kind != LARDER_OP_GET;
    Outcome outcome;
    if (is_write && (!keeps_cas_ || setting_.form.traits().removes_by_item)) {
      outcome = co_await run_locked(batch, *op);
      if (outcome.ok() && op->result.cas != 0) keeps_cas_ = true;
    } else {
      Operation operation(setting_, batch, *op);
      outcome = co_await operation.run();
    }
    op->status = outcome.status;
    op->error = outcome.cause;
    const bool is_closing =
        outcome.status == LARDER_DISCONNECT || Cookie::from(batch.session()).is_abandoned();
    if (is_closing || stopping_) {
      batch.fail_remaining(stopping_ ? "shutting down" : "the connection is closing");
      break;
    }
    if (batch.full()) break;
  }
  // A write that was left for the next batch rests on earlier reads.
  if (has_read && batch.ops().back()->status != LARDER_NOT_RUN) {
    Cookie::from(batch.session()).writes_before_reads = writes_before;
  }
  co_return {};
}

void Adapter::quiesce() {
  stopping_ = true;
  cookies_.set_deadline(std::chrono::steady_clock::now() + kLastWait);
}

std::optional<bool> Adapter::converts_expiry() {
  constexpr std::string_view kKey = "larder-probe";
  constexpr uint32_t kExptime = 100;
  const auto converted = [this] {
    return instance_.timeline.from_client_expiry(kExptime, host().now(&host()));
  };
  Cookie& cookie = cookies_.open(-1);
  server_api::raise(ON_SWITCH_CONN, &cookie, &cookie);
  ProbeBatch batch(cookie);
  larder_op op{.key_bytes = kKey.size(), .key = kKey.data()};
  Operation operation(setting_, Batch(batch), op);

  const rel_time_t earliest = converted();
  rel_time_t reported = 0;
  cookies_.set_deadline(std::chrono::steady_clock::now() + kLastWait);
  if (cookies_.run(Batch(batch), operation.probe(kExptime, reported)) == LARDER_PENDING) {
    batch.wait();
  }
  cookies_.set_deadline(Cookies::Deadline::max());
  cookies_.close(cookie);
  if (reported == kExptime) return false;
  if (reported >= earliest && reported <= converted()) return true;
  return std::nullopt;
}

}  // namespace larder::classic
