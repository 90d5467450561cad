// The words of the command line, and what may be shown of them.
#pragma once

#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

namespace larder::options {

// A mistake that trying again cannot mend.
class UsageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// A flag with its value, or a stray word, which is a value without a flag.
struct Word {
  std::string flag;  // the shortest spelling
  std::string name;  // the long one, if it has one
  std::optional<std::string> value;
};

// With *** for the password of a URL, and for all that follows a name such as `password=`.
std::string hide_passwords(std::string_view text);

// The first match of a POSIX extended regular expression, in either case.
std::optional<std::string_view> find_pattern(const std::string& pattern, std::string_view text);

}  // namespace larder::options
