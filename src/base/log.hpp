// Log lines on standard error. Thread-safe. Control characters are escaped, so a key or an engine's
// message cannot forge a line.
#pragma once

#include <fmt/core.h>

#include <string_view>
#include <utility>

namespace larder::log {

// kDebug shows from -v on, kTrace from -vv.
enum class Level { kTrace, kDebug, kInfo, kWarning, kError };

void set_verbosity(unsigned verbosity);
unsigned verbosity();
bool enabled(Level level);
void write(Level level, std::string_view message);

template <Level kLevel>
struct Printer {
  template <typename... Args>
  void operator()(fmt::format_string<Args...> format, Args&&... args) const {
    if (enabled(kLevel)) write(kLevel, fmt::format(format, std::forward<Args>(args)...));
  }
};

inline constexpr Printer<Level::kTrace> trace;
inline constexpr Printer<Level::kDebug> debug;
inline constexpr Printer<Level::kInfo> info;
inline constexpr Printer<Level::kWarning> warning;
inline constexpr Printer<Level::kError> error;

}  // namespace larder::log
