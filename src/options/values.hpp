// Readers for the values of flags. Private to this folder. All throw UsageError.
#pragma once

#include <fmt/core.h>

#include <string>
#include <string_view>
#include <vector>

#include "base/numbers.hpp"
#include "options/options.hpp"

namespace larder::options {

// A service file written on Windows leaves a carriage return on the last word of a line.
inline std::string_view trimmed(std::string_view text) {
  constexpr std::string_view kSpace = " \t\r\n";
  text.remove_prefix(std::min(text.find_first_not_of(kSpace), text.size()));
  return text.substr(0, text.find_last_not_of(kSpace) + 1);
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

template <typename Number>
Number number_in(std::string_view text, Number least, Number most) {
  const auto number = parse_number<Number>(text);
  if (number && *number >= least && *number <= most) return *number;
  throw UsageError(fmt::format("'{}' is not a number from {} to {}", text, least, most));
}

inline int port_number(std::string_view text) {
  return number_in(text, kAnyPort, 65535);
}

[[noreturn]] inline void refuse_missing(std::string_view feature) {
  throw UsageError(fmt::format("Larder does not have {}", feature));
}

protocol::Dialect dialect_named(std::string_view name);
void add_listen_specs(Options& options, std::string_view list);
void apply_extended(Options& options, std::string_view list);
std::string extended_help();

}  // namespace larder::options
