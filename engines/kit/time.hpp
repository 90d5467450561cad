#pragma once

#include <chrono>

namespace larder::kit {

// For deadlines and pauses. Expiry goes by the host's clock instead.
using Time = std::chrono::steady_clock::time_point;
using Duration = std::chrono::steady_clock::duration;

inline Time steady_now() {
  return std::chrono::steady_clock::now();
}

}  // namespace larder::kit
