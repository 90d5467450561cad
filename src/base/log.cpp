#include "base/log.hpp"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <array>
#include <atomic>
#include <memory>
#include <string>

namespace larder::log {
namespace {

std::atomic<unsigned> current_verbosity{0};

spdlog::logger& logger() {
  // Never destroyed: an engine's threads may log while the process exits.
  static spdlog::logger* const instance = [] {
    auto* made = new spdlog::logger("larder", std::make_shared<spdlog::sinks::stderr_sink_mt>());
    made->set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l: %v", spdlog::pattern_time_type::utc);
    made->set_level(spdlog::level::trace);
    return made;
  }();
  return *instance;
}

std::string on_one_line(std::string_view message) {
  std::string line;
  for (const char c : message) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte < 0x20 || byte == 0x7f) {
      line += fmt::format("\\x{:02x}", byte);
    } else {
      line += c;
    }
  }
  return line;
}

}  // namespace

void set_verbosity(unsigned verbosity) {
  current_verbosity.store(verbosity, std::memory_order_relaxed);
}

unsigned verbosity() {
  return current_verbosity.load(std::memory_order_relaxed);
}

bool enabled(Level level) {
  return level >= Level::kInfo || verbosity() >= (level == Level::kDebug ? 1U : 2U);
}

void write(Level level, std::string_view message) {
  constexpr std::array kLevels = {spdlog::level::trace, spdlog::level::debug, spdlog::level::info,
                                  spdlog::level::warn, spdlog::level::err};
  if (!enabled(level)) return;
  const std::string line = on_one_line(message);
  logger().log(kLevels.at(static_cast<size_t>(level)), spdlog::string_view_t(line));
}

}  // namespace larder::log
