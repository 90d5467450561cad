// Readers for the values of flags. Private to this folder. All throw UsageError.
#pragma once

#include <fmt/core.h>

#include <string>
#include <string_view>
#include <vector>

#include "base/log.hpp"
#include "common/numbers.hpp"
#include "common/text.hpp"
#include "options/argument.hpp"
#include "options/options.hpp"

namespace larder::options {

// The options so far, and what only the whole command line decides.
struct Draft : Options {
  bool engine_given = false;
  bool tcp_port_given = false;
  bool tls_option_given = false;
  bool memory_file_came_last = false;  // after any -e
};

inline std::string not_empty(std::string_view text) {
  if (text.empty()) throw UsageError("the value is empty");
  return std::string(text);
}

// The parts that are not blank, trimmed.
inline std::vector<std::string_view> split(std::string_view text, std::string_view separators) {
  std::vector<std::string_view> parts;
  while (!text.empty()) {
    const std::string_view part = text.substr(0, text.find_first_of(separators));
    text.remove_prefix(std::min(part.size() + 1, text.size()));
    if (!trimmed(part).empty()) parts.push_back(trimmed(part));
  }
  return parts;
}

// For values in which memcached allows no unit, and more text only after a space.
template <typename Number>
Number number_in(std::string_view text, Number least, Number most) {
  const std::string_view word = text.substr(0, text.find_first_of(" \t"));
  const auto number = parse_number<Number>(word.substr(word.starts_with('+') ? 1 : 0));
  if (number && word != text) log::warning("ignoring all but the number in '{}'", text);
  if (number && *number >= least && *number <= most) return *number;
  throw UsageError(fmt::format("'{}' is not a number from {} to {}", text, least, most));
}

[[noreturn]] inline void refuse_missing(std::string_view feature) {
  throw UsageError(fmt::format("Larder does not have {}", feature));
}

protocol::Dialect dialect_named(std::string_view name);
ListenSpec parse_host_and_port(std::string_view text);
void add_listen_specs(Draft& draft, std::string_view list);
void apply_extended(Draft& draft, std::string_view list);
bool is_effective_extended(std::string_view name);
bool is_tuning(std::string_view name);
void add_extstore_file(Options& options, std::string_view text);
void settle_extstore(Draft& draft);
void settle(Draft& draft);
void judge_stray_words(const Draft& draft);
void gather_engine_settings(Draft& draft);
std::string_view dialect_name(protocol::Dialect dialect);
std::string extended_help();

// An engine's settings are name=value;name=value, in which \; is a semicolon of a value.
constexpr std::string_view kSettingsForm = "-E ENGINE -e 'name=value;name=value'";
// Those that are not blank, trimmed, and otherwise as they are written.
std::vector<std::string_view> split_settings(std::string_view text);
// What stands before the =, or empty if that is no name.
std::string_view name_of(std::string_view setting);
// With this value for `name`, in place of any other.
std::string with_setting(std::string_view text, std::string_view name, std::string_view value);

// Counts a memory file that a server has open, or had when it crashed.
bool is_present(const std::string& path);
// With a leading ~ or ~user expanded.
std::string with_home(const std::string& path);
// The same for a path that the server would create, which is refused if it has a slip in it.
std::string path_to_create(const std::string& path);

}  // namespace larder::options
