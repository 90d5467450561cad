// memcached's ext_* options, as settings of the extstore engine.
#include <algorithm>
#include <array>
#include <filesystem>

#include "larder/engine/config.hpp"
#include "options/values.hpp"

namespace larder::options {
namespace {

constexpr auto kBuckets = std::to_array<std::string_view>(
    {"default", "compact", "lowttl", "chunked", "coldcompact", "old"});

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
  // A unit is required, as in memcached.
  const std::optional<uint64_t> bytes = parse_size(parts[1]);
  if (!bytes || !find_pattern("[mgtp]", parts[1])) {
    throw UsageError(fmt::format("'{}' is not a size such as 512M, 64G or 2T", parts[1]));
  }
  if (*bytes < kLeastBytes) throw UsageError("the least size is 16M");
  options.extstore_files.push_back({path_to_create(std::string(parts[0])), *bytes});
}

void settle_extstore(Draft& draft) {
  const auto& files = draft.extstore_files;
  if (files.empty()) {
    if (draft.extstore_threads != 0) draft.without_effect.emplace_back("-o ext_threads");
    return;
  }
  if (!draft.engine.is_built_in() || draft.engine.config) {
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
  if (const std::string file = std::exchange(draft.memory_file, ""); !file.empty()) {
    draft.without_effect.emplace_back("--memory-file (with ext_path)");
    if (draft.action == Action::kServe) draft.engine.unused_memory_file = with_home(file);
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
