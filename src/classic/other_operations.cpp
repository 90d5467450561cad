// The operations that name no item.
#include <string>

#include "operation.hpp"

namespace larder::classic {
namespace {

// What an answer may hold besides one value.
constexpr size_t kMaxAnswerOverheadBytes = 16 << 20;
constexpr Outcome kAnswerTooLong{LARDER_FAILED, "the engine's answer is too long"};

}  // namespace

Task<Outcome> Operation::flush() {
  const int64_t time = now();
  const int64_t due_at = op_.item.expires_at;
  const time_t when = due_at > time ? Timeline::to_client_expiry(due_at, time) : 0;
  const Code code = co_await answer_to([&] { return form_.flush(&cookie_, when); });
  co_return outcome_of(code);
}

Task<Outcome> Operation::report_stats() {
  begin_exchange({});
  const Code code = co_await answer_to([&] { return form_.report_stats(subject_); });
  const std::optional<std::string> answer = cookie_.end_exchange();
  const bool is_known_to_all = subject_.key.empty() || subject_.key == "reset";
  if (code == ENGINE_KEY_ENOENT && !is_known_to_all) co_return Outcome{LARDER_NOT_FOUND};
  if (code != ENGINE_SUCCESS && code != ENGINE_KEY_ENOENT) co_return failure_of(code);
  if (!answer) co_return kAnswerTooLong;

  std::string_view packets = *answer;
  while (const std::optional<Response> stat = take_response(packets)) {
    batch_.emit_stat(stat->key, stat->body);
  }
  co_return Outcome{};
}

Task<Outcome> Operation::run_command() {
  if (op_.kind != LARDER_OP_CUSTOM || !traits_.has_commands) co_return Outcome{LARDER_UNSUPPORTED};
  begin_exchange(value_of(op_));
  const Code code = co_await answer_to([&] { return form_.run_command(&cookie_); });
  const std::optional<std::string> answer = cookie_.end_exchange();
  if (!answer) co_return kAnswerTooLong;
  if (code == ENGINE_SUCCESS) co_return deliver(*answer);
  co_return Outcome{code == ENGINE_ENOTSUP ? LARDER_UNSUPPORTED : LARDER_DISCONNECT};
}

void Operation::begin_exchange(std::string_view request) {
  cookie_.begin_exchange(request, host_.max_value_bytes + kMaxAnswerOverheadBytes);
}

}  // namespace larder::classic
