#pragma once

#include <cerrno>
#include <string>
#include <system_error>

#include "common/file_descriptor.hpp"

namespace larder {

// Passes a system call's result through, or throws "`what`: <errno's text>".
inline int checked(int result, const std::string& what) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), what);
  return result;
}

}  // namespace larder
