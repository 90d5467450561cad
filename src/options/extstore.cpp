// memcached's ext_* options, as settings of the flash engine.
#include <algorithm>
#include <array>
#include <filesystem>

#include "larder/engine/config.hpp"
#include "options/values.hpp"

namespace larder::options {
namespace {

// Every file takes every kind of page, so these are only checked.
constexpr auto kBuckets = std::to_array<std::string_view>(
    {"default", "compact", "lowttl", "chunked", "coldcompact", "old"});

// A folder gets a file of this name. Where release 0.2.0 kept its database, that takes the room.
std::string file_for(const std::string& path) {
  std::error_code ignored;
  const std::string file = std::filesystem::is_directory(path, ignored) ? path + "/extstore" : path;
  if (std::filesystem::is_directory(file + ".larder", ignored)) {
    log::warning("{}.larder is a cache of an older Larder, and only takes room: remove it", file);
  }
  return file;
}

}  // namespace

void add_extstore_file(Options& options, std::string_view text) {
  constexpr uint64_t kLeastBytes = 16 * kMiB;
  constexpr uint64_t kMostBytes = uint64_t{1} << 50;
  constexpr size_t kMaxFiles = 64;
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
  if (options.extstore.files.size() == kMaxFiles) {
    throw UsageError(fmt::format("there can be {} files at most", kMaxFiles));
  }
  const std::string path = path_to_create(std::string(parts[0]));
  uint64_t room_bytes = kMostBytes;
  for (const Extstore::File& other : options.extstore.files) {
    if (other.path == path) throw UsageError(fmt::format("'{}' is named twice", path));
    room_bytes -= other.bytes;
  }
  if (*bytes > room_bytes) throw UsageError("the files can hold 1P in all at most");
  options.extstore.files.push_back({path, *bytes});
}

void settle_extstore(Draft& draft) {
  const Extstore& given = draft.extstore;
  std::string settings;
  for (const auto& [name, value] :
       {std::pair("threads", given.threads), std::pair("item_size", given.item_bytes),
        std::pair("item_age", given.item_age_s)}) {
    if (value) settings = with_setting(settings, name, std::to_string(*value));
    if (value && given.files.empty()) {
      draft.without_effect.push_back(fmt::format("-o ext_{} (without ext_path)", name));
    }
  }
  if (given.files.empty()) return;
  if (draft.engine.name != host::EngineChoice::kMemory || draft.engine.config) {
    throw UsageError("-o ext_path chooses the engine and its settings, so -E cannot go with it");
  }
  if (!std::exchange(draft.may_evict, true)) {
    draft.without_effect.emplace_back("-M (with ext_path)");
  }
  for (size_t index = 0; index < given.files.size(); ++index) {
    const Extstore::File& file = given.files[index];
    const auto numbered = [index](const char* name) {
      return index == 0 ? name : fmt::format("{}{}", name, index + 1);
    };
    settings = with_setting(settings, numbered("path"), file_for(file.path));
    settings = with_setting(settings, numbered("size"), std::to_string(file.bytes));
  }
  draft.engine.name = host::EngineChoice::kFlash;
  draft.engine.config = settings;
}

}  // namespace larder::options
