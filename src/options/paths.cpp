#include "options/paths.hpp"

#include <fcntl.h>
#include <pwd.h>
#include <unistd.h>

#include <cctype>
#include <cstdlib>
#include <cstring>
#include <filesystem>

#include "options/settings_text.hpp"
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

// The first $NAME or ${NAME} that starts a part of the path.
std::optional<PathSlip> variable_slip(const std::string& path) {
  const size_t dollar = ("/" + path).find("/$");
  if (dollar == kNowhere) return std::nullopt;
  const size_t end = std::min(path.find('/', dollar), path.size());
  std::string name = path.substr(dollar + 1, end - dollar - 1);
  std::erase_if(name, [](char c) { return std::string_view("{}()").find(c) != kNowhere; });
  const char* value = std::getenv(name.c_str());
  return PathSlip{"has a variable that nothing expanded",
                  value != nullptr ? path.substr(0, dollar) + value + path.substr(end) : ""};
}

bool has_flag_or_comment(std::string_view path) {
  for (size_t at = path.find(" -"); at != kNowhere; at = path.find(" -", at + 1)) {
    if (at + 2 < path.size() && path[at + 2] != ' ') return true;
  }
  return path.find(" # ") != kNowhere;
}

std::optional<PathSlip> slip_in(const std::string& path) {
  std::string as_written;
  for (const char c : path) as_written.append(c == ';' ? "\\" : "") += c;
  if (!find_joints(as_written).empty()) {
    return PathSlip{"has another setting in it, and only a semicolon sets those apart"};
  }
  if (unquoted(path) != path) return PathSlip{"has quotes in it", std::string(unquoted(path))};
  if (path.ends_with(',')) return PathSlip{"ends in a comma", path.substr(0, path.size() - 1)};
  if (has_flag_or_comment(path)) return PathSlip{"has more of the command line in it"};
  return variable_slip(path);
}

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

std::optional<PathSlip> find_slip(const std::string& path) {
  std::optional<PathSlip> slip = slip_in(path);
  if (!slip) return slip;
  slip->cause = fmt::format("the path '{}' {}", hide_passwords(path), slip->cause);
  if (is_present(path)) {
    log::warning("{}; using all of it as the name, since that exists", slip->cause);
    return std::nullopt;
  }
  slip->cause += " (if that is the name you want, create it first)";
  return slip;
}

void require_writable_paths(const std::vector<host::Setting>& settings) {
  for (const host::Setting& setting : settings) {
    if (setting.kind != LARDER_SETTING_TEXT && !setting.value.empty()) require_writable(setting);
  }
}

}  // namespace larder::options
