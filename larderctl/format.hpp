#pragma once

#include <string>
#include <string_view>

// How larderctl shows keys and numbers.
namespace larder::ctl {

// One printable word, which unescape_key turns back into the key.
std::string escape_key(std::string_view key);
std::string json_string(std::string_view bytes);

// In at most six characters: 950, 12.3k, 4.5M.
std::string scaled(double value, double base = 1000);
// A dash if there is no whole.
std::string percent_of(double part, double whole);

}  // namespace larder::ctl
