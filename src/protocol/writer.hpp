#pragma once

#include <string>

#include "base/output.hpp"
#include "protocol/reply.hpp"
#include "protocol/request.hpp"

namespace larder::protocol {

constexpr std::string_view kDeniedLine = "CLIENT_ERROR permission denied";

// Turns one connection's replies into bytes.
class Writer {
 public:
  // Takes over the loans of `value` if it sends it. Not for admin requests.
  void write(const Request& request, const Reply& reply, Value value, Moment moment, Output& out);

 private:
  void write_values(const Request& request, const Reply& reply, Value value, Output& out);

  // An error takes the place of a get's END, so nothing more of that get may follow.
  bool get_has_failed_ = false;
};

// A failure as the text protocol words it, without the line end.
std::string error_line(const Request& request, const Reply& reply);

}  // namespace larder::protocol
