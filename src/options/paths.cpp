// Paths in flags and settings. Whatever exists is taken by its name, however odd.
#include <fcntl.h>
#include <pwd.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <cstring>
#include <filesystem>

#include "options/values.hpp"

namespace larder::options {
namespace {

namespace fs = std::filesystem;

std::string home_of(const std::string& user) {
  const char* variable = std::getenv("HOME");
  if (user.empty() && variable != nullptr && *variable != '\0') return variable;
  const passwd* entry = user.empty() ? getpwuid(geteuid()) : getpwnam(user.c_str());
  if (entry != nullptr) return entry->pw_dir;
  throw UsageError(fmt::format("there is no home folder for ~{}", user));
}

// What a shell would have taken out of a path, or a semicolon should have set apart from it.
constexpr auto kSlips = std::to_array<std::pair<const char*, std::string_view>>({
    {"[,;&:|[:space:]][[:alnum:]_.-]+[ \t]*=", "another setting: set it apart with a semicolon"},
    {"^([\"']|\u2018|\u201c)|[\"']$", "quotes: leave them out"},
    {",$", "a comma at its end: leave it out"},
    {" -[^ ]| # ", "more of the command line: end the quotes before it"},
    {"(^|/)\\$", "a variable that nothing expanded: write its value"},
});

void require_writable(const host::Setting& setting) {
  const auto refuse = [&](const fs::path& place, std::string_view cause) {
    throw UsageError(
        fmt::format("{}={}: {}: {}", setting.name, setting.value, place.string(), cause));
  };
  std::error_code unused;
  fs::path folder = fs::absolute(setting.value);
  if (setting.kind == LARDER_SETTING_FILE) {
    if (fs::exists(folder, unused) && !fs::is_regular_file(folder, unused)) {
      refuse(folder, "it is not a regular file");
    }
    // Only the memory file is replaced by another, which takes a folder to write in.
    if (fs::exists(folder, unused) && setting.name != "file") {
      if (faccessat(AT_FDCWD, folder.c_str(), W_OK, AT_EACCESS) == 0) return;
      refuse(folder, std::strerror(errno));
    }
    folder = fs::weakly_canonical(folder).parent_path();
  } else {
    while (!fs::exists(folder, unused) && folder.has_relative_path()) folder = folder.parent_path();
  }
  if (faccessat(AT_FDCWD, (folder / ".").c_str(), W_OK | X_OK, AT_EACCESS) != 0) {
    refuse(folder, std::strerror(errno));
  }
}

}  // namespace

bool is_present(const std::string& path) {
  std::error_code unused;
  return fs::exists(fs::symlink_status(path, unused)) || fs::exists(path + ".saving", unused);
}

std::string with_home(const std::string& path) {
  if (!path.starts_with('~')) return path;
  if (is_present(path)) {
    log::warning("using {}, since it exists, and not a home folder", fs::absolute(path).string());
    return path;
  }
  const size_t end = std::min(path.find('/'), path.size());
  return home_of(path.substr(1, end - 1)) + path.substr(end);
}

std::string path_to_create(const std::string& path) {
  for (const auto& [pattern, slip] : kSlips) {
    if (!find_pattern(pattern, path)) continue;
    if (!is_present(path)) {
      throw UsageError(fmt::format("the path '{}' has {}, or create it first if that is its name",
                                   hide_passwords(path), slip));
    }
    log::warning("using all of '{}' as a path, since that exists", hide_passwords(path));
    break;
  }
  return with_home(path);
}

void require_writable_paths(const std::vector<host::Setting>& settings) {
  for (const host::Setting& setting : settings) {
    if (setting.kind != LARDER_SETTING_TEXT && !setting.value.empty()) require_writable(setting);
  }
}

}  // namespace larder::options
