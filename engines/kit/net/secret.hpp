#pragma once

#include <string>

namespace larder::kit {

// The password that is the one line of a file. Throws std::runtime_error with the cause.
std::string read_password_file(const std::string& path);

}  // namespace larder::kit
