// The command line as it was given, so that a refusal can show it corrected.
#pragma once

#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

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

struct CommandLine {
  std::string program;
  std::vector<Word> words;

  // Throws a UsageError that offers this line, quoted for a shell, in place of the one given.
  [[noreturn]] void offer_instead(const std::string& cause) const;
};

// With *** for the password of a URL, and for the value of any name such as `password` or `token`.
std::string hide_passwords(std::string_view given);

}  // namespace larder::options
