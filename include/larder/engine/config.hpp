#pragma once

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>
#include <cstdio>
#include <initializer_list>
#include <limits>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

#include "larder/settings.h"

namespace larder {

// A bad setting. Its message is shown to the user as it is.
class ConfigError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// The bytes in a unit such as k, KB, KiB, meg or gigabytes, which count in powers of 1024.
inline std::optional<uint64_t> size_unit(std::string_view word) {
  constexpr auto kNames = std::to_array<std::string_view>(
      {" b byte ", " k kb ki kib kilobyte ", " m mb mi mib meg megabyte ",
       " g gb gi gib gig gigabyte ", " t tb ti tib terabyte ", " p pb pi pib petabyte "});
  std::string name = " ";
  for (const char c : word) name += c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  if (name.size() > 3 && name.ends_with('s')) name.pop_back();
  name += ' ';
  for (size_t power = 0; power < kNames.size() && word.find(' ') == word.npos; ++power) {
    if (kNames[power].find(name) != name.npos) return uint64_t{1} << (10 * power);
  }
  return std::nullopt;
}

// The bytes in 4096, 64m, 64 MiB or 1.5g. Nothing for other text, or for more than 64 bits hold.
inline std::optional<uint64_t> parse_size(std::string_view text) {
  uint64_t whole = 0;
  const auto parsed = std::from_chars(text.data(), text.data() + text.size(), whole);
  if (parsed.ec != std::errc()) return std::nullopt;
  auto at = static_cast<size_t>(parsed.ptr - text.data());
  double fraction = 0;
  if (text.substr(at).starts_with('.')) {
    const size_t end = std::min(text.find_first_not_of("0123456789", at + 1), text.size());
    for (size_t digit = end - 1; digit > at; --digit)
      fraction = (fraction + (text[digit] - '0')) / 10;
    at = end;
  }
  at = text.find_first_not_of(' ', at);
  const std::optional<uint64_t> unit = at == text.npos ? 1 : size_unit(text.substr(at));
  if (!unit || whole > UINT64_MAX / *unit || (*unit == 1 && fraction != 0)) return std::nullopt;
  const auto part = static_cast<uint64_t>(fraction * static_cast<double>(*unit));
  return whole * *unit + std::min(part, *unit - 1);
}

// The text of -e: `name=value;name=value`. White space around names and values is dropped. `\;` is
// a semicolon inside a value; any other backslash is itself. Every member throws ConfigError.
class Config {
 public:
  explicit Config(std::string_view text) {
    std::string setting;
    for (size_t at = 0; at < text.size(); ++at) {
      if (text.substr(at, 2) == "\\;") {
        setting += text[++at];
      } else if (text[at] == ';') {
        add(setting);
        setting.clear();
      } else {
        setting += text[at];
      }
    }
    add(setting);
  }

  std::optional<std::string> text(const std::string& name) {
    const auto found = settings_.find(name);
    known_[name].value = found != settings_.end() ? found->second : "";
    if (found == settings_.end()) return std::nullopt;
    return found->second;
  }

  std::string text(const std::string& name, const std::string& fallback) {
    return known_[name].value = text(name).value_or(fallback);
  }

  // Paths that the engine writes to, or "" for none. The server expands ~ in these, and checks
  // them.
  std::string folder(const std::string& name) { return path(name, LARDER_SETTING_FOLDER); }
  std::string file(const std::string& name) { return path(name, LARDER_SETTING_FILE); }

  std::string required(const std::string& name) {
    std::string value = text(name).value_or("");
    if (value.empty()) throw ConfigError("the setting '" + name + "' is required");
    return value;
  }

  uint64_t number(const std::string& name, uint64_t fallback, uint64_t least = 0,
                  uint64_t most = std::numeric_limits<uint64_t>::max()) {
    if (!text(name)) return by_default(name, fallback);
    const std::string& value = settings_.at(name);
    const auto parsed = parse_number(value);
    if (!parsed || *parsed < least || *parsed > most) {
      reject(name, value,
             "a whole number from " + std::to_string(least) + " to " + std::to_string(most));
    }
    return *parsed;
  }

  // Bytes, as parse_size reads them.
  uint64_t size(const std::string& name, uint64_t fallback) {
    const auto value = text(name);
    if (!value) return by_default(name, fallback);
    const auto bytes = parse_size(*value);
    if (!bytes) reject(name, *value, "a size such as 4096, 64k, 512m or 2g");
    return *bytes;
  }

  // One of `choices`; the first is the default.
  std::string choice(const std::string& name, std::initializer_list<std::string_view> choices) {
    std::string value = text(name, std::string(*choices.begin()));
    if (std::ranges::find(choices, value) == choices.end()) {
      reject(name, value, "one of " + joined(choices));
    }
    return value;
  }

  bool boolean(const std::string& name, bool fallback) {
    const std::string value = text(name, fallback ? "true" : "false");
    if (value == "true" || value == "on" || value == "1") return true;
    if (value == "false" || value == "off" || value == "0") return false;
    reject(name, value, "true or false");
  }

  // Refuses any setting that nothing has asked for. An engine that changes the world while it opens
  // should call this first, so that a mistyped setting changes nothing.
  void reject_unknown() const {
    for (const auto& [name, value] : settings_) {
      if (known_.contains(name)) continue;
      std::string names;
      for (const auto& known : known_) names.append(names.empty() ? "" : ", ").append(known.first);
      throw ConfigError("unknown setting '" + name + "'; this engine takes " +
                        (names.empty() ? "none" : names));
    }
  }

  // Passes on what has been asked for so far.
  void report_to(larder_report_setting report, void* context) const {
    for (const auto& [name, known] : known_) {
      report(context, name.c_str(), known.value.c_str(), known.kind);
    }
  }

 private:
  struct Known {
    std::string value;  // in effect
    larder_setting_kind kind = LARDER_SETTING_TEXT;
  };

  std::string path(const std::string& name, larder_setting_kind kind) {
    known_[name].kind = kind;
    return text(name, "");
  }

  uint64_t by_default(const std::string& name, uint64_t fallback) {
    known_[name].value = std::to_string(fallback);
    return fallback;
  }

  static std::string_view trimmed(std::string_view text) {
    constexpr std::string_view kSpace = " \t\r\n";
    text.remove_prefix(std::min(text.find_first_not_of(kSpace), text.size()));
    return text.substr(0, text.find_last_not_of(kSpace) + 1);
  }

  static std::optional<uint64_t> parse_number(std::string_view digits) {
    uint64_t number = 0;
    const char* end = digits.data() + digits.size();
    const auto parsed = std::from_chars(digits.data(), end, number);
    if (parsed.ec != std::errc() || parsed.ptr != end) return std::nullopt;
    return number;
  }

  static std::string joined(std::initializer_list<std::string_view> words) {
    std::string list;
    for (const auto& word : words) list.append(list.empty() ? "" : ", ").append(word);
    return list;
  }

  [[noreturn]] static void reject(const std::string& name, const std::string& value,
                                  const std::string& expected) {
    throw ConfigError("bad value '" + value + "' for '" + name + "': expected " + expected);
  }

  void add(std::string_view setting) {
    if (trimmed(setting).empty()) return;
    const size_t equals = setting.find('=');
    const std::string name(trimmed(setting.substr(0, equals)));
    const bool is_word = !name.empty() && std::ranges::all_of(name, [](char c) {
      return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || (c >= '0' && c <= '9') ||
             c == '_' || c == '-' || c == '.';
    });
    // The text is not repeated: it may be part of a password.
    if (equals == std::string_view::npos || !is_word) {
      throw ConfigError("setting " + std::to_string(settings_.size() + 1) +
                        " is not of the form name=value (write a semicolon in a value as \\;)");
    }
    if (!settings_.emplace(name, trimmed(setting.substr(equals + 1))).second) {
      throw ConfigError("the setting '" + name + "' is given twice");
    }
  }

  std::map<std::string, std::string> settings_;
  std::map<std::string, Known> known_;
};

// The body of larder_check_settings. `read(const larder_host&, Config&)` asks for every setting as
// the engine does, throws to refuse one, and has no other effect.
template <typename Read>
int check_settings(Read read, const larder_host* host, const char* text,
                   larder_report_setting report, void* context, char* error,
                   size_t error_bytes) noexcept {
  std::optional<Config> config;
  int is_good = 1;
  try {
    read(*host, config.emplace(text));
    config->reject_unknown();
  } catch (const std::exception& cause) {
    std::snprintf(error, error_bytes, "%s", cause.what());
    is_good = 0;
  } catch (...) {
    std::snprintf(error, error_bytes, "it threw an exception that is not a std::exception");
    is_good = 0;
  }
  if (config) config->report_to(report, context);
  return is_good;
}

}  // namespace larder

// A lambda makes the call, so that `read` may be overloaded, as that very name is by <unistd.h>.
#define LARDER_EXPORT_SETTINGS(read)                                                             \
  extern "C" int larder_check_settings(const larder_host* host, const char* config,              \
                                       larder_report_setting report, void* context, char* error, \
                                       size_t error_bytes) {                                     \
    return larder::check_settings(                                                               \
        [](const larder_host& numbers, larder::Config& given) { read(numbers, given); }, host,   \
        config, report, context, error, error_bytes);                                            \
  }
