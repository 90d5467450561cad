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
  void write(const Request& request, const Reply& reply, Value value, Moment moment, Output& out) {
    const bool is_done = reply.outcome == Outcome::kOk && !get_has_failed_;
    if (is_done && request.style == Style::kValues && value.size() == 1 &&
        Output::is_copied(value[0])) {
      write_short_hit(request, reply, value[0].view(), out);
    } else if (is_done && request.verb == Verb::kSet && request.style == Style::kText) {
      if (!request.quiet) out.append("STORED\r\n");
    } else {
      write_any(request, reply, value, moment, out);
    }
  }

 private:
  // A VALUE line but for its key, and the ends of the value and the get.
  static constexpr size_t kMostHitBytes = 5 * kMaxDigits;

  static void write_value_line(const Request& request, const Reply& reply, Output::Writer& writer) {
    writer << "VALUE " << request.key << ' ' << reply.flags << ' ' << reply.value_bytes;
    if (request.wants_cas) writer << ' ' << reply.cas;
    writer << "\r\n";
  }

  static void write_short_hit(const Request& request, const Reply& reply, std::string_view value,
                              Output& out) {
    Output::Writer writer(out, kMostHitBytes + request.key.size() + value.size());
    write_value_line(request, reply, writer);
    writer << value << "\r\n";
    if (request.ends_get) writer << "END\r\n";
  }

  void write_any(const Request& request, const Reply& reply, Value value, Moment moment,
                 Output& out);
  void write_values(const Request& request, const Reply& reply, Value value, Output& out);

  // An error takes the place of a get's END, so nothing more of that get may follow.
  bool get_has_failed_ = false;
};

// A failure as the text protocol words it, without the line end.
std::string error_line(const Request& request, const Reply& reply);

}  // namespace larder::protocol
