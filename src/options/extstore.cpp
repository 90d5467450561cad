// memcached's ext_* options, as settings of the extstore engine.
#include <algorithm>
#include <array>
#include <cctype>
#include <filesystem>

#include "options/paths.hpp"
#include "options/settings_text.hpp"
#include "options/values.hpp"

namespace larder::options {
namespace {

constexpr auto kBuckets = std::to_array<std::string_view>(
    {"default", "compact", "lowttl", "chunked", "coldcompact", "old"});

// A unit is required, as in memcached.
uint64_t bytes_in(std::string_view size) {
  const size_t digits = std::min(size.find_first_not_of("0123456789"), size.size());
  std::string unit(trimmed(size.substr(digits)));
  for (char& c : unit) c = static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  const size_t power = unit.empty() ? unit.npos : std::string_view("mgtp").find(unit[0]);
  const auto number = parse_number<uint64_t>(size.substr(0, digits));
  if (!number || power == unit.npos ||
      (unit.size() > 1 && unit.substr(1) != "b" && unit.substr(1) != "i" &&
       unit.substr(1) != "ib") ||
      *number > UINT64_MAX >> (20 + 10 * power)) {
    throw UsageError(fmt::format("'{}' is not a size such as 512M, 64G or 2T", size));
  }
  return *number << (20 + 10 * power);
}

}  // namespace

void add_extstore_file(Options& options, std::string_view text) {
  constexpr uint64_t kLeastBytes = 16 * kMiB;
  const std::vector<std::string_view> parts = split(text, ":");
  if (parts.size() < 2 || parts.size() > 3) {
    throw UsageError(fmt::format("'{}' is not a file and a size, such as /data/file:64G", text));
  }
  if (parts.size() == 3 && std::ranges::count(kBuckets, parts[2]) == 0) {
    throw UsageError(fmt::format("extstore has no bucket '{}'", parts[2]));
  }
  const uint64_t bytes = bytes_in(parts[1]);
  if (bytes < kLeastBytes) throw UsageError("the least size is 16M");
  const std::string path(parts[0]);
  if (const std::optional<PathSlip> slip = find_slip(path)) throw UsageError(slip->cause);
  options.extstore_files.push_back({with_home(path), bytes});
}

void settle_extstore(Draft& draft) {
  const auto& files = draft.extstore_files;
  if (files.empty()) {
    if (draft.extstore_threads != 0) draft.without_effect.emplace_back("-o ext_threads");
    return;
  }
  if (draft.engine.name != "memory" || draft.engine.config) {
    throw UsageError("-o ext_path chooses the engine and its settings, so -E cannot go with it");
  }
  const ExtstoreFile& chosen = *std::ranges::max_element(files, {}, &ExtstoreFile::bytes);
  for (const ExtstoreFile& file : files) {
    if (&file == &chosen) continue;
    draft.without_effect.push_back(
        fmt::format("-o ext_path={} (only the largest is used)", file.path));
  }
  if (!std::exchange(draft.may_evict, true))
    draft.without_effect.emplace_back("-M (with ext_path)");
  if (!std::exchange(draft.memory_file, "").empty()) {
    draft.without_effect.emplace_back("--memory-file (with ext_path)");
  }
  // The file's own name stays free, so that memcached can be started with the same line again.
  std::error_code ignored;
  const bool is_folder = std::filesystem::is_directory(chosen.path, ignored);
  std::string settings = fmt::format("max_size={}", chosen.bytes);
  settings =
      with_setting(settings, "path", chosen.path + (is_folder ? "/extstore" : "") + ".larder");
  settings = with_setting(settings, "old_file", chosen.path);
  if (draft.extstore_threads != 0) {
    settings = with_setting(settings, "read_threads", std::to_string(draft.extstore_threads));
  }
  draft.engine.name = "extstore";
  draft.engine.config = settings;
}

}  // namespace larder::options
