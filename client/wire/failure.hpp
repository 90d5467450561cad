#pragma once

#include <string>
#include <system_error>
#include <utility>

#include "larder/client/error.hpp"

namespace larder::client {

inline Error invalid(std::string message) {
  return {ErrorCode::kInvalidArgument, std::move(message)};
}

// Whether the next call would most likely fail in the same way.
inline bool is_outage(ErrorCode code) {
  return code == ErrorCode::kConnectFailed || code == ErrorCode::kTlsFailed ||
         code == ErrorCode::kLoginFailed || code == ErrorCode::kTimeout;
}

inline std::string describe_errno(int number) {
  return std::generic_category().message(number);
}

// `number` is an errno, or 0 for the end of the stream.
inline Error connection_lost(int number) {
  if (number == 0) return {ErrorCode::kConnectionLost, "the server closed the connection"};
  return {ErrorCode::kConnectionLost, "connection lost: " + describe_errno(number)};
}

}  // namespace larder::client
