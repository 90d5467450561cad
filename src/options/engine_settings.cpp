// From -e to the text that an engine starts with. Only the engine knows its settings, so a slip is
// found by asking it about other readings of the text, and a correction is one that it accepts.
#include <algorithm>
#include <numeric>

#include "options/paths.hpp"
#include "options/settings_text.hpp"
#include "options/values.hpp"

namespace larder::options {
namespace {

using Verdict = std::optional<host::SettingsVerdict>;

// Throws UsageError if there is no such engine.
Verdict ask_engine(const Options& options, const std::string& engine, const std::string& settings) {
  const larder_host numbers{.struct_bytes = sizeof numbers,
                            .abi_version = LARDER_ABI_VERSION,
                            .memory_bytes = options.memory_bytes,
                            .max_value_bytes = options.max_value_bytes,
                            .worker_threads = options.threads,
                            .may_evict = options.may_evict ? 1U : 0U};
  host::EngineChoice choice = options.engine;
  choice.name = engine;
  choice.config = settings;
  try {
    return host::check_settings(choice, numbers);
  } catch (const std::runtime_error& error) {
    throw UsageError(fmt::format("cannot load the engine '{}': {}", engine, error.what()));
  }
}

// With a semicolon for every joint, then for all but the first, and so on: the first value may be
// a list of its own, as libpq's is.
std::vector<std::string> split_readings(const std::string& text) {
  constexpr size_t kMostJoints = 32;
  std::vector<std::string> readings;
  std::vector<Joint> joints = find_joints(text);
  for (std::string reading = text; !joints.empty() && readings.size() < kMostJoints;
       joints.pop_back()) {
    reading.replace(joints.back().begin, joints.back().end - joints.back().begin, ";");
    readings.insert(readings.begin(), reading);
  }
  return readings;
}

size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char c : from) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t changed = diagonal + (c == to[i - 1] ? 0 : 1);
      diagonal = std::exchange(row[i], std::min({changed, row[i] + 1, row[i - 1] + 1}));
    }
  }
  return row.back();
}

// With each name replaced by the engine's nearest, if one is near.
std::string respelt(std::string_view text, const std::vector<host::Setting>& known) {
  std::string result;
  for (const std::string_view setting : split_settings(text)) {
    if (trimmed(setting).empty()) continue;
    const std::string name = plain_name(name_of(setting));
    const auto distance = [&](const host::Setting& other) {
      return edit_distance(name, plain_name(other.name));
    };
    const auto nearest = std::ranges::min_element(known, {}, distance);
    const bool is_near = nearest != known.end() && distance(*nearest) <= (name.size() + 1) / 3;
    result += result.empty() ? "" : ";";
    result += is_near ? nearest->name + std::string(setting.substr(setting.find('=')))
                      : std::string(trimmed(setting));
  }
  return result;
}

// A reading of `text` that the engine accepts, and that is no slip itself.
std::optional<std::string> mended(const Options& options, const std::string& engine,
                                  std::string text) {
  text = unquoted(text.starts_with('=') ? text.substr(1) : text);
  std::vector<std::string> readings = split_readings(text);
  readings.push_back(text);
  for (const std::string& reading : std::vector(readings)) {
    readings.push_back("url=" + reading);
    if (split_settings(reading).front().find('=') != kNowhere) continue;
    readings.push_back("path=" + reading);
    readings.push_back("file=" + reading);
  }
  for (std::string& reading : readings) {
    Verdict verdict = ask_engine(options, engine, reading);
    if (!verdict) return readings.front();
    reading = respelt(reading, verdict->settings);
    verdict = ask_engine(options, engine, reading);
    const auto runs_on = [](const host::Setting& setting) {
      return setting.kind != LARDER_SETTING_TEXT && !find_joints(setting.value).empty();
    };
    if (verdict->error.empty() && std::ranges::none_of(verdict->settings, runs_on)) return reading;
  }
  return std::nullopt;
}

bool is_list_of_settings(std::string_view text) {
  return std::ranges::all_of(split_settings(text), [](std::string_view setting) {
    return trimmed(setting).empty() || !name_of(setting).empty();
  });
}

std::string merged(const std::string& earlier, const std::string& later) {
  if (!is_list_of_settings(earlier) || !is_list_of_settings(later)) {
    log::warning("-e: only the last counts, since they are not all of the form name=value");
    return later;
  }
  const std::vector<std::string_view> newer = split_settings(later);
  std::string text;
  for (const std::string_view setting : split_settings(earlier)) {
    if (trimmed(setting).empty()) continue;
    const auto repeat = std::ranges::find(newer, name_of(setting), name_of);
    if (repeat == newer.end()) {
      text.append(setting).append(setting.ends_with('\\') ? " ;" : ";");
    } else if (trimmed(*repeat) != trimmed(setting)) {
      log::warning("-e: '{}' is given twice, and the last value counts", name_of(setting));
    }
  }
  return text + later;
}

// Without -E, -e names the memory file, as in memcached.
void take_memory_file(Draft& draft, const std::vector<std::string>& values) {
  std::string engine;
  std::string settings;
  for (const std::string& value : values) {
    const std::string_view suggested = engine_suggested_by(value);
    if (value != suggested) settings += (settings.empty() ? "" : ";") + value;
    if (suggested.empty() && name_of(unquoted(value)).empty()) continue;
    if (is_present(value)) {
      log::warning(
          "-e: items are kept in memory, since there is no -E; '{}' exists, and is taken "
          "for the memory file",
          hide_passwords(value));
    } else if (engine.empty() || engine == "memory") {
      engine = suggested.empty() ? "memory" : suggested;
    }
  }
  if (!engine.empty()) {
    refuse_settings(draft, "without -E, -e names a memory file, and items would be kept in memory",
                    engine, settings);
  }
  if (values.front() != values.back()) log::warning("-e: only the last memory file counts");
  if (draft.memory_file_came_last) return;
  if (values.back().empty()) throw UsageError("-e: the value is empty");
  draft.memory_file = values.back();
}

std::string vetted_memory_file(const Options& options) {
  const std::optional<PathSlip> slip = find_slip(options.memory_file);
  if (!slip) return with_home(options.memory_file);
  if (slip->meant.empty()) throw UsageError(slip->cause);
  CommandLine corrected = options.line;
  for (Word& word : corrected.words) {
    if (word.value == options.memory_file) word.value = slip->meant;
  }
  corrected.offer_instead(slip->cause);
}

// Returns `text`, which the engine accepts, with home folders expanded.
std::string vetted_settings(const Options& options, std::string text,
                            const std::vector<host::Setting>& settings) {
  const std::string& engine = options.engine.name;
  std::string without_paths = text;
  for (const auto& [name, value, kind] : settings) {
    if (kind == LARDER_SETTING_TEXT || value.empty()) continue;
    if (const std::optional<PathSlip> slip = find_slip(value)) {
      if (slip->meant.empty() && find_joints(text).empty()) throw UsageError(slip->cause);
      refuse_settings(options, slip->cause, engine,
                      slip->meant.empty() ? text : with_setting(text, name, slip->meant));
    }
    if (value.starts_with('~')) text = with_setting(text, name, with_home(value));
    without_paths = with_setting(without_paths, name, name);
  }
  for (const std::string& reading : split_readings(without_paths)) {
    if (!ask_engine(options, engine, reading)->error.empty()) continue;
    refuse_settings(options,
                    "-e: a value has another setting in it, and only a semicolon sets those apart "
                    "(if that is the value you want, write its = as \\=)",
                    engine, text);
  }
  for (size_t at = 0; (at = text.find("\\=", at)) != kNowhere;) text.erase(at, 1);
  return text;
}

}  // namespace

std::string_view engine_suggested_by(std::string_view text) {
  text = unquoted(text);
  for (const std::string_view name : {"filesystem", "rocksdb", "postgres"}) {
    if (text == name) return name;
  }
  if (text.starts_with("postgresql://") || text.starts_with("postgres://")) return "postgres";
  if (name_of(text).empty()) return "";
  for (size_t equals = text.find('='); equals != kNowhere; equals = text.find('=', equals + 1)) {
    const std::string_view name = name_before(text, equals);
    if (name == "url" || name == "dbname") return "postgres";
    if (name == "path") return "rocksdb";
  }
  return "";
}

void refuse_settings(const Options& options, const std::string& cause, const std::string& engine,
                     const std::string& settings) {
  std::optional<std::string> correction = settings;
  try {
    if (!settings.empty()) correction = mended(options, engine, settings);
  } catch (const UsageError&) {
    correction = settings;  // the engine is in a package that is not installed
  }
  if (!correction) throw UsageError(cause);
  CommandLine corrected = options.line;
  std::erase_if(corrected.words, [&engine](const Word& word) {
    return word.flag == "-E" || word.flag == "-e" || word.flag == "--engine-config" ||
           (word.flag == "--memory-file" && engine != "memory");
  });
  corrected.words.push_back({.flag = "-E", .value = engine});
  if (!correction->empty()) corrected.words.push_back({.flag = "-e", .value = correction});
  corrected.offer_instead(cause);
}

void gather_engine_settings(Draft& draft) {
  std::vector<std::string> memory_files;
  std::optional<std::string>& config = draft.engine.config;
  for (const Word& word : draft.line.words) {
    if (word.flag == "-e" && !draft.engine_given) {
      memory_files.push_back(*word.value);
    } else if (word.flag == "-e" || word.flag == "--engine-config") {
      config = config ? merged(*config, *word.value) : word.value;
    }
  }
  if (!memory_files.empty()) take_memory_file(draft, memory_files);
  if (const std::string_view engine = engine_suggested_by(config.value_or(""));
      !draft.engine_given && !engine.empty() && name_of(*config) != "file") {
    refuse_settings(draft, "these settings are not the memory engine's, and -E names no other",
                    std::string(engine), *config);
  }
}

EngineSettings settle_engine_settings(Options& options) {
  const std::string& engine = options.engine.name;
  std::string text = options.engine.config.value_or("");
  const Verdict given = ask_engine(options, engine, text);
  if (!given) return std::nullopt;
  if (!given->error.empty()) {
    const std::string cause =
        fmt::format("the engine '{}': {}", engine, hide_passwords(given->error));
    if (text.empty()) throw UsageError(cause);
    refuse_settings(options, cause, engine, text);
  }
  text = vetted_settings(options, text, given->settings);
  if (!options.memory_file.empty()) {
    if (std::ranges::count(split_settings(text), "file", name_of) != 0) {
      throw UsageError("--memory-file and the setting 'file' both name the memory file");
    }
    options.memory_file = vetted_memory_file(options);
    text = with_setting(text, "file", options.memory_file);
  }
  if (engine == "memory" && options.snapshot_max_age_s != 0) {
    text = with_setting(text, "max_age_s", std::to_string(options.snapshot_max_age_s));
  }
  if (engine == "memory" && options.engine.compress != "auto") {
    text = with_setting(text, "compress", options.engine.compress);
  }
  options.engine.config = text;
  return ask_engine(options, engine, text)->settings;
}

}  // namespace larder::options
