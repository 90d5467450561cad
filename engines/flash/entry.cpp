#include "flash/entry.hpp"

#include <filesystem>

#include "flash/cache.hpp"

namespace larder::flash {
namespace {

namespace fs = std::filesystem;

// path and size, then path2 and size2, and so on.
std::vector<File::Settings> read_files(Config& config) {
  constexpr uint64_t kLeastBytes = 16 << 20;
  std::vector<File::Settings> files;
  for (std::string suffix; files.empty() || config.text("path" + suffix);
       suffix = std::to_string(files.size() + 1)) {
    config.required("path" + suffix);
    files.push_back({config.file("path" + suffix), config.size("size" + suffix, 0)});
    if (files.back().bytes < kLeastBytes) {
      throw ConfigError("the setting 'size" + suffix + "' is required, and is at least 16M");
    }
  }
  return files;
}

Settings read_settings(const larder_host& host, Config& config) {
  Settings settings{
      .files = read_files(config),
      .threads = config.number("threads", 4, 1, 256),
      .item_bytes = config.number("item_size", 512),
      .compresses = config.choice("compress", {"auto", "off", "always"}) != "off",
      .snapshot = {.path = config.file("file"),
                   .max_age_s = static_cast<int64_t>(config.number("max_age_s", 0, 0, UINT32_MAX))},
      .reserves = memory::Reserves::parse(config.text("reserve", ""), host.memory_bytes),
      .first_cas = config.number("first_cas", 0, 0, INT64_MAX)};
  if (config.text("item_age")) settings.item_age_s = config.number("item_age", 0, 0, UINT32_MAX);
  config.reject_unknown();
  if (config.text("file")) config.required("file");
  if (host.may_evict == 0) throw ConfigError("it always evicts, so it does not take -M");
  for (const File::Settings& file : settings.files) {
    std::error_code ignored;
    if (!settings.snapshot.path.empty() &&
        fs::weakly_canonical(file.path, ignored) == fs::weakly_canonical(settings.snapshot.path)) {
      throw ConfigError(file.path + " cannot be the memory file too");
    }
  }
  return settings;
}

class FlashEngine final : public Cache {
 public:
  FlashEngine(const larder_host& server, Config& config)
      : Cache(server, read_settings(server, config)) {}
};

}  // namespace

larder_engine* create_engine(const larder_host* host, const char* config, char* error,
                             size_t error_bytes) {
  return larder::create_engine<FlashEngine>(host, config, error, error_bytes);
}

int check_settings(const larder_host* host, const char* config, larder_report_setting report,
                   void* context, char* error, size_t error_bytes) {
  return larder::check_settings(read_settings, host, config, report, context, error, error_bytes);
}

}  // namespace larder::flash
