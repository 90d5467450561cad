// One operation and its answer as plain values, and the expectations that checks state of them.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "larder/engine.h"

namespace larder::check {

enum class Outcome { kPassed, kFailed, kUnsupported, kNotChecked };

// Thrown to end a check that does not pass.
struct Verdict : std::runtime_error {
  Verdict(Outcome reached, const std::string& detail) : runtime_error(detail), outcome(reached) {}
  Outcome outcome;
};

[[noreturn]] void fail(const std::string& detail);
[[noreturn]] void unsupported(const std::string& detail);
[[noreturn]] void not_checked(const std::string& detail);

// The pointers and lengths of `op` are filled in when the request is sent.
struct Request {
  Request(larder_op_kind kind, std::string_view key_name, std::string_view content = "");

  Request& when(larder_condition condition);
  Request& if_cas(uint64_t cas);
  Request& if_unchanged(const larder_item& item);
  Request& with(larder_option option);
  Request& flags(uint32_t client_flags);
  Request& expiring(int64_t expires_at);
  Request& marked(uint32_t marks);
  Request& chosen_cas(uint64_t cas);
  Request& amount(uint64_t count);

  // For the report, such as `PUT "a" IF_ABSENT`.
  std::string describe() const;

  larder_op op{};
  std::string key;
  std::string value;
};

Request get(std::string_view key);
Request put(std::string_view key, std::string_view value);
Request del(std::string_view key);
Request touch(std::string_view key, int64_t expires_at);

struct Listed {
  std::string key;
  larder_item item;
};

// Each expectation throws a Verdict that says what was expected and what came.
struct Reply {
  // An unexpected LARDER_UNSUPPORTED is reported as such, and not as a failure.
  const Reply& has_status(uint32_t expected) const;
  // Whether it is LARDER_OK, where `refusal` is the only other right answer.
  bool succeeded_or(larder_status refusal) const;
  const Reply& has_value(std::string_view expected) const;
  const Reply& has_length(size_t expected) const;
  const Reply& has_flags(uint32_t expected) const;
  const Reply& has_marks(uint32_t expected) const;
  const Reply& has_number(uint64_t expected) const;
  const Reply& has_cas(uint64_t expected) const;
  const Reply& has_cas_above(uint64_t earlier) const;
  // Within a second, for engines that convert to a clock of their own.
  const Reply& has_expiry(int64_t expected) const;

  [[noreturn]] void reject(const std::string& expected, const std::string& came) const;

  std::string request;
  uint32_t status = LARDER_NOT_RUN;
  larder_item item{};
  uint64_t number = 0;
  std::string value;
  std::string error;
  std::vector<Listed> listed;
  std::vector<std::pair<std::string, std::string>> stats;
};

// In quotes, escaped and cut short: an engine's bytes must not steer the terminal.
std::string quote(std::string_view bytes, size_t max_bytes = 40);

// Bytes of every kind, which differ with the seed and with their position.
std::string pattern(size_t bytes, uint32_t seed);

}  // namespace larder::check
