#pragma once

#include <fmt/core.h>

#include <cstdio>
#include <stdexcept>
#include <string_view>

namespace larder::ctl {

enum class Exit { kSuccess = 0, kNegative = 1, kError = 2 };

// Ends the program with this message and Exit::kError, as client::Exception does.
class Failure : public std::runtime_error {
 public:
  template <class... Args>
  explicit Failure(fmt::format_string<Args...> format, Args&&... args)
      : std::runtime_error(fmt::format(format, std::forward<Args>(args)...)) {}
};

// A line on standard error.
inline void tell(std::string_view message) {
  std::fprintf(stderr, "larderctl: %.*s\n", static_cast<int>(message.size()), message.data());
}

}  // namespace larder::ctl
