// From -e to the text that an engine starts with. Only the engine knows its settings, so it is
// asked.
#include <algorithm>

#include "options/values.hpp"

namespace larder::options {
namespace {

using Settings = std::vector<host::Setting>;

// Throws UsageError if there is no such engine.
std::optional<host::SettingsVerdict> ask_engine(const Options& options) try {
  return host::check_settings(options.engine, {.struct_bytes = sizeof(larder_host),
                                               .abi_version = LARDER_ABI_VERSION,
                                               .memory_bytes = options.memory_bytes,
                                               .max_value_bytes = options.max_value_bytes,
                                               .worker_threads = options.threads,
                                               .may_evict = options.may_evict ? 1U : 0U});
} catch (const std::runtime_error& error) {
  throw UsageError(
      fmt::format("cannot load the engine '{}': {}", options.engine.name, error.what()));
}

// The spaces keep a backslash at the end of a value from escaping the semicolon.
std::string without_setting(std::string_view text, std::string_view name) {
  std::string others;
  for (const std::string_view setting : split_settings(text)) {
    if (name_of(setting) != name)
      others.append(setting).append(setting.ends_with('\\') ? " ;" : ";");
  }
  return others;
}

std::string merged(std::string earlier, const std::string& later) {
  const std::string both = earlier + " ;" + later;
  if (std::ranges::count(split_settings(both), "", name_of) != 0) {
    log::warning("-e: only the last counts, since they are not all of the form name=value");
    return later;
  }
  for (const std::string_view setting : split_settings(later)) {
    const std::vector<std::string_view> older = split_settings(earlier);
    const auto repeat = std::ranges::find(older, name_of(setting), name_of);
    if (repeat != older.end() && *repeat != setting) {
      log::warning("-e: '{}' is given twice, and the last value counts", name_of(setting));
    }
    earlier = without_setting(earlier, name_of(setting));
  }
  return earlier + later;
}

// Without -E, -e names the memory file, as in memcached.
void take_memory_file(Draft& draft, const std::string& value) {
  const std::string shown = hide_passwords(value);
  if (!name_of(value).empty() || find_pattern("://", value) || host::is_installed_engine(value)) {
    if (!is_present(value)) {
      throw UsageError(fmt::format("-e '{}': without -E, -e names a memory file; write {}", shown,
                                   kSettingsForm));
    }
    log::warning("-e: there is no -E, and '{}' exists, so that is the memory file", shown);
  }
  if (!draft.memory_file_came_last) draft.memory_file = value;
}

// A value that has another of the engine's names in it, where a semicolon was meant. Paths have a
// check of their own.
void refuse_run_on(std::string_view text, const Settings& known) {
  for (const std::string_view setting : split_settings(text)) {
    const auto own = std::ranges::find(known, name_of(setting), &host::Setting::name);
    if (own != known.end() && own->kind != LARDER_SETTING_TEXT) continue;
    for (const host::Setting& other : known) {
      if (name_of(other.name + "=").empty()) continue;  // it would not be a pattern
      if (!find_pattern("[,;|[:space:]]" + other.name + "[ \t]*=", setting)) continue;
      throw UsageError(
          fmt::format("-e: '{}' has the setting '{}' in it: set that apart with a semicolon",
                      hide_passwords(setting), other.name));
    }
  }
}

// These flags stand for settings, of an engine that takes them.
void add_flags(Options& options, const Settings& known, std::string& text) {
  const auto value_of = [&known](std::string_view name) {
    const auto found = std::ranges::find(known, name, &host::Setting::name);
    return found != known.end() ? std::optional(found->value) : std::nullopt;
  };
  const bool keeps_snapshot = value_of("file") && value_of("max_age_s");
  if (!options.memory_file.empty()) {
    if (!keeps_snapshot) throw UsageError("--memory-file is for the memory engine");
    if (value_of("file") != "") {
      throw UsageError("--memory-file and the setting 'file' both name the memory file");
    }
    options.memory_file = path_to_create(options.memory_file);
    text = with_setting(text, "file", options.memory_file);
  }
  if (options.snapshot_max_age_s != 0 && keeps_snapshot &&
      (!options.memory_file.empty() || value_of("file") != "")) {
    text = with_setting(text, "max_age_s", std::to_string(options.snapshot_max_age_s));
  } else if (options.snapshot_max_age_s != 0) {
    log::warning("--snapshot-max-age has no effect without --memory-file");
  }
  if (!options.reserves.empty()) {
    if (!value_of("reserve")) throw UsageError("--reserve is for the memory engine");
    text = with_setting(text, "reserve", options.reserves + *value_of("reserve"));
  }
  if (options.engine.compress != "auto" &&
      find_pattern("^(auto|off|always)$", value_of("compress").value_or(""))) {
    text = with_setting(text, "compress", options.engine.compress);
  }
}

}  // namespace

std::vector<std::string_view> split_settings(std::string_view text) {
  std::vector<std::string_view> settings;
  for (size_t start = 0, at = 0; at <= text.size(); ++at) {
    if (at < text.size() && (text[at] != ';' || text.substr(0, at).ends_with('\\'))) continue;
    const std::string_view setting = trimmed(text.substr(start, at - start));
    if (!setting.empty()) settings.push_back(setting);
    start = at + 1;
  }
  return settings;
}

std::string_view name_of(std::string_view setting) {
  const std::string_view start = find_pattern("^[[:alnum:]_.-]+[ \t]*=", setting).value_or("=");
  return trimmed(start.substr(0, start.size() - 1));
}

std::string with_setting(std::string_view text, std::string_view name, std::string_view value) {
  std::string settings = without_setting(text, name).append(name) + "=";
  for (const char c : value) settings.append(c == ';' ? "\\" : "") += c;
  return settings;
}

void gather_engine_settings(Draft& draft) {
  std::optional<std::string>& config = draft.engine.config;
  size_t memory_files = 0;
  for (const Word& word : draft.words) {
    if (word.flag == "-e" && !draft.engine_given) {
      take_memory_file(draft, *word.value);
      if (++memory_files == 2) log::warning("-e: only the last memory file counts");
    } else if (word.flag == "-e" || word.name == "engine-config") {
      config = config ? merged(*config, *word.value) : word.value;
    }
  }
  if (memory_files != 0 && draft.memory_file.empty()) throw UsageError("-e: the value is empty");
}

EngineSettings settle_engine_settings(Options& options) {
  const std::optional<host::SettingsVerdict> given = ask_engine(options);
  const Settings known = given ? given->settings : Settings();
  std::string text = options.engine.config.value_or("");
  refuse_run_on(text, known);
  for (const auto& [name, value, kind] : known) {
    if (kind == LARDER_SETTING_TEXT) continue;
    if (const std::string path = path_to_create(value); path != value) {
      text = with_setting(text, name, path);
    }
  }
  if (given && !given->error.empty()) {
    // A later word with no name may be the rest of a password.
    const std::vector<std::string_view> all = split_settings(text);
    const std::string cause = !all.empty() && name_of(all[0]).empty()
                                  ? fmt::format("'{}' is not of the form name=value", all[0])
                                  : given->error;
    throw UsageError(fmt::format("the engine '{}': {}\nThe form is {}", options.engine.name,
                                 hide_passwords(cause), kSettingsForm));
  }
  add_flags(options, known, text);
  if (!given) return std::nullopt;
  options.engine.config = text;
  const host::SettingsVerdict with_flags = *ask_engine(options);
  if (!with_flags.error.empty()) throw UsageError(hide_passwords(with_flags.error));
  return with_flags.settings;
}

}  // namespace larder::options
