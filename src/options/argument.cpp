#include "options/argument.hpp"

#include <algorithm>
#include <array>
#include <cctype>
#include <charconv>
#include <cmath>

#include "base/log.hpp"
#include "larder/engine/config.hpp"
#include "options/values.hpp"

namespace larder::options {
namespace {

// What a word in lower case multiplies a number by, if it is a unit.
using Units = std::optional<double> (*)(std::string_view word);

std::optional<double> no_units(std::string_view /*word*/) {
  return std::nullopt;
}

std::optional<double> count_units(std::string_view word) {
  return word == "k" ? std::optional(0x1p10) : std::nullopt;
}

std::optional<double> byte_units(std::string_view word) {
  return size_unit(word);
}

std::optional<double> time_units(std::string_view word) {
  constexpr auto kSeconds =
      std::to_array<std::pair<const char*, double>>({{"^ms$", 0.001},
                                                     {"^(s|secs?|seconds?)$", 1},
                                                     {"^(m|mins?|minutes?)$", 60},
                                                     {"^(h|hr|hour)s?$", 3600},
                                                     {"^(d|days?)$", 86400},
                                                     {"^(w|weeks?)$", 7 * 86400}});
  for (const auto& [names, seconds] : kSeconds) {
    if (find_pattern(names, word)) return seconds;
  }
  return std::nullopt;
}

// Removes the number from the front of `text`, if one is there.
std::optional<double> take_number(std::string_view& text) {
  const char* first = text.data() + (text.starts_with('+') ? 1 : 0);
  double number = 0;
  const auto parsed = std::from_chars(first, text.end(), number, std::chars_format::fixed);
  if (parsed.ec != std::errc() || !std::isfinite(number)) return std::nullopt;
  text = trimmed({parsed.ptr, text.end()});
  return number;
}

// Likewise for a unit, in either case.
std::optional<double> take_unit(std::string_view& text, Units units) {
  const auto is_letter = [](unsigned char c) { return std::isalpha(c) != 0; };
  const std::string word = lower_case({text.begin(), std::ranges::find_if_not(text, is_letter)});
  const std::optional<double> factor = units(word);
  if (factor) text = trimmed(text.substr(word.size()));
  return factor;
}

// In multiples of `usual_unit`, which is also what a bare number counts.
double quantity(const Argument& argument, Units units = no_units, double usual_unit = 1) {
  std::string_view rest = argument.text;
  const std::optional<double> number = take_number(rest);
  if (!number) {
    log::warning("{}: '{}' is not a number, and counts as 0", argument.flag, argument.text);
    return 0;
  }
  const double unit = take_unit(rest, units).value_or(usual_unit);
  if (!rest.empty()) log::warning("{}: ignoring '{}' in '{}'", argument.flag, rest, argument.text);
  return *number * unit / usual_unit;
}

[[noreturn]] void refuse_range(const Argument& argument, int64_t least, int64_t most) {
  throw UsageError(fmt::format("'{}' is not a number from {} to {}", argument.text, least, most));
}

uint32_t within(const Argument& argument, double number, uint32_t least, uint32_t most) {
  if (number < least) refuse_range(argument, least, most);
  if (number <= most) return static_cast<uint32_t>(number);
  log::warning("{}: using {}, the most there can be, for '{}'", argument.flag, most, argument.text);
  return most;
}

}  // namespace

int Argument::port() const {
  const double port = quantity(*this);
  if (port < kAnyPort || port > UINT16_MAX) refuse_range(*this, kAnyPort, UINT16_MAX);
  return static_cast<int>(port);
}

// A mask that is not octal would give rights that nobody chose.
unsigned Argument::octal_mask() const {
  unsigned mask = 0;
  std::string_view rest = text.substr(text.starts_with("0o") ? 2 : text.starts_with('+') ? 1 : 0);
  const auto parsed = std::from_chars(rest.begin(), rest.end(), mask, 8);
  rest = {parsed.ptr, rest.end()};
  if (parsed.ec != std::errc() || rest.starts_with('8') || rest.starts_with('9')) {
    throw UsageError(fmt::format("'{}' is not an octal mask such as 700", text));
  }
  if (!rest.empty()) log::warning("{}: ignoring '{}' in '{}'", flag, rest, text);
  return mask & 0777;
}

uint64_t Argument::memory_bytes() const {
  constexpr uint32_t kMostMiB = 1 << 20;
  constexpr double kLeastUsefulMiB = 2;
  std::string_view rest = text;
  const double bare = take_number(rest).value_or(0);
  double mib = bare < 0 ? INFINITY : quantity(*this, byte_units, kMiB);
  if (mib < kLeastUsefulMiB && bare >= kLeastUsefulMiB) {
    log::warning("{}: '{}' is too little; using {} MiB, as memcached does", flag, text, bare);
    mib = bare;
  }
  return within(*this, mib, 1, kMostMiB) * kMiB;
}

uint32_t Argument::item_bytes() const {
  const double bytes = quantity(*this, byte_units);
  if (bytes >= 0x1p10 && bytes <= 0x1p30) return static_cast<uint32_t>(bytes);
  throw UsageError(fmt::format("'{}' is not a size from 1k to 1024m", text));
}

uint32_t Argument::number(uint32_t least, uint32_t most) const {
  return within(*this, quantity(*this), least, most);
}

uint32_t Argument::count(uint32_t least, uint32_t most) const {
  return within(*this, quantity(*this, count_units), least, most);
}

uint32_t Argument::size(uint64_t unit_bytes, uint32_t most) const {
  const double size = quantity(*this, byte_units, static_cast<double>(unit_bytes));
  return within(*this, std::ceil(size), 0, most);
}

uint32_t Argument::seconds(uint32_t most) const {
  return within(*this, std::max(std::ceil(quantity(*this, time_units)), 0.0), 0, most);
}

uint32_t Argument::exact_seconds() const {
  std::string_view rest = text;
  const std::optional<double> number = take_number(rest);
  const double seconds = std::ceil(number.value_or(-1) * take_unit(rest, time_units).value_or(1));
  if (number >= 0 && rest.empty() && seconds <= UINT32_MAX) return static_cast<uint32_t>(seconds);
  throw UsageError(fmt::format("'{}' is not a time such as 90, 15m, 12h or 7d", text));
}

bool is_unit(std::string_view word) {
  return (take_unit(word, byte_units) || take_unit(word, time_units)) && word.empty();
}

void Argument::require_number() const {
  std::string_view rest = text;
  if (!take_number(rest)) throw UsageError(fmt::format("'{}' is not a number", text));
}

}  // namespace larder::options
