// An engine's settings as text: name=value;name=value, in which \; is a semicolon of a value.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace larder::options {

constexpr size_t kNowhere = std::string_view::npos;

// As they are written, and so at least one, which may be empty.
std::vector<std::string_view> split_settings(std::string_view text);

// The name that `setting` starts with, if an = follows it. Otherwise empty.
std::string_view name_of(std::string_view setting);
// The name that the = at `equals` follows, or empty.
std::string_view name_before(std::string_view text, size_t equals);
// In lower case, and without _ and -.
std::string plain_name(std::string_view name);

// Gives the setting `name` this value, in its place or else at the end.
std::string with_setting(std::string_view text, std::string_view name, std::string_view value);

// What stands before a name and its = where a semicolon may have been meant: a comma, say.
struct Joint {
  size_t begin;
  size_t end;
};
std::vector<Joint> find_joints(std::string_view text);

// Without any quotes at its ends, which only a shell would have removed.
std::string_view unquoted(std::string_view text);

}  // namespace larder::options
