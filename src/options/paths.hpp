// Paths in flags and settings. Whatever exists is taken by its name, however odd: an earlier
// release may have made it, and filled it.
#pragma once

#include <optional>
#include <string>

namespace larder::options {

// Counts a memory file that a server has open, or had when it crashed.
bool is_present(const std::string& path);

// With a leading ~ or ~user expanded. Throws UsageError for an unknown user.
std::string with_home(const std::string& path);

struct PathSlip {
  std::string cause;
  std::string meant;  // empty if that is not clear from the path alone
};

// For a path that the server would create. Only warns of a slip that is present.
std::optional<PathSlip> find_slip(const std::string& path);

}  // namespace larder::options
