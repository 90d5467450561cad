#include "kit/net/secret.hpp"

#include <stdexcept>

#include "common/lines.hpp"

namespace larder::kit {

std::string read_password_file(const std::string& path) {
  const auto refusal = [&](std::string_view cause) {
    return std::runtime_error("cannot use the password file '" + path + "': " + std::string(cause));
  };
  const SmallFile file = read_small_file(path);
  if (file.error != 0) throw refusal(file.fault());
  const std::vector<Line> lines = lines_of(file.text);
  if (lines.empty()) throw refusal("it is empty");
  if (!lines[0].is_plain_text()) throw refusal("it " + std::string(kNotPlainText));
  if (lines.size() > 1) throw refusal("it must have one line, with only the password");
  return std::string(lines[0].text);
}

}  // namespace larder::kit
