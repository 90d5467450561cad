// The words of the login file and of the rights file. The plain forms are narrow, so that no
// remark, quotation or variable can pass for one. Anything else can be written with \xNN for a
// byte.
#pragma once

#include <stdexcept>
#include <string>
#include <string_view>

#include "common/lines.hpp"

namespace larder::access {

// Its text follows "line N: ", and never quotes what could be a password.
using Mistake = std::runtime_error;

// All throw Mistake. The parsers take a part of a line that has passed `require_visible_text`.
void require_visible_text(const Line& line);
std::string parse_user(std::string_view word);
std::string parse_password(std::string_view text);
std::string parse_prefix(std::string_view word);

}  // namespace larder::access
