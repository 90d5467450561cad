// Small files that people edit: of users, and of their rights.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace larder::access {

constexpr std::string_view kHasNulBytes = "it has NUL bytes, as UTF-16 does; save it as UTF-8";
// Names and passwords are compared as bytes, so this is only worth a warning.
constexpr std::string_view kNotUtf8 =
    "it is not UTF-8, so clients may send its accents differently";

// Throws std::runtime_error with the cause.
std::string read_small_file(const std::string& path);

bool is_utf8(std::string_view text);

struct NumberedLine {
  size_t number;
  std::string_view text;  // trimmed
};

// Those that are neither blank nor comments, whatever ends them.
std::vector<NumberedLine> lines_of(std::string_view text);

}  // namespace larder::access
