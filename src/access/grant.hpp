#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace larder::access {

// Each has the rights of those before it.
enum class Role : uint8_t { kNone, kRead, kWrite, kAdmin };

// What one user may do.
struct Grant {
  Role role = Role::kNone;
  // Sorted, and none starts with another. With none, the user reaches every key.
  std::vector<std::string> prefixes;

  // Given a prefix: whether the user reaches every key that starts so.
  bool reaches(std::string_view key) const {
    const auto after = std::upper_bound(prefixes.begin(), prefixes.end(), key);
    return prefixes.empty() || (after != prefixes.begin() && key.starts_with(after[-1]));
  }
};

}  // namespace larder::access
