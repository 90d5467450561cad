#pragma once

#include "common/lines.hpp"

namespace larder::kit {

using larder::read_password_file;

}  // namespace larder::kit
