#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include "larder/client/error.hpp"

namespace larder::ctl {

// An item on its way between servers and dumps.
struct Record {
  std::string key;
  std::string value;
  uint32_t flags = 0;
  int64_t expires_at = 0;  // Unix time, or 0 for never.
};

inline int64_t unix_time() {
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  return std::chrono::floor<std::chrono::seconds>(now).count();
}

// Throws if the error is the server's as a whole, and so is no reason to try the next item.
inline const std::string& fault_of_item(const client::Error& error) {
  if (error.code != client::ErrorCode::kInvalidArgument &&
      error.code != client::ErrorCode::kServerError) {
    throw client::Exception(error);
  }
  return error.message;
}

}  // namespace larder::ctl
