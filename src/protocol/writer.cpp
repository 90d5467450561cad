#include "protocol/writer.hpp"

#include <algorithm>

#include "protocol/dialects.hpp"

namespace larder::protocol {
namespace {

constexpr size_t kMaxCauseBytes = 200;

std::string_view usual_cause(const Request& request, Outcome outcome) {
  if (outcome == Outcome::kTooLarge) return "object too large for cache";
  if (outcome == Outcome::kUnsupported) return "not supported by this engine";
  if (outcome != Outcome::kNoMemory) return "the engine failed";
  if (is_store(request.verb)) return "out of memory storing object";
  return request.verb == Verb::kGet ? "out of memory writing get response" : "out of memory";
}

void write_line(std::string_view line, Output& out) {
  Output::Writer(out, line.size() + 2) << line << "\r\n";
}

[[gnu::noinline]] void write_error(const Request& request, const Reply& reply, Output& out) {
  write_line(error_line(request, reply), out);
}

void write_success(const Request& request, const Reply& reply, Output& out) {
  switch (request.verb) {
    case Verb::kGet:
      return out.append("TOUCHED\r\n");
    case Verb::kDelete:
      return out.append("DELETED\r\n");
    case Verb::kIncrement:
    case Verb::kDecrement:
      Output::Writer(out, kMaxDigits + 2) << reply.number << "\r\n";
      return;
    case Verb::kFlush:
      return out.append("OK\r\n");
    case Verb::kNoop:
      return out.append("MN\r\n");
    case Verb::kVersion:
      out.append("VERSION ");
      return write_line(kMemcachedVersion, out);
    case Verb::kInvalid:
      return write_line(request.value, out);
    case Verb::kQuit:
      return;
    default:
      return out.append("STORED\r\n");
  }
}

void write_text(const Request& request, const Reply& reply, Output& out) {
  // Errors too: the client is not reading, and would take one for a later command's reply.
  if (request.quiet) return;
  switch (reply.outcome) {
    case Outcome::kOk:
      return write_success(request, reply, out);
    case Outcome::kNotFound:
      return out.append("NOT_FOUND\r\n");
    case Outcome::kExists:
      return out.append("EXISTS\r\n");
    case Outcome::kNotStored:
      return out.append("NOT_STORED\r\n");
    default:
      return write_error(request, reply, out);
  }
}

}  // namespace

std::string error_line(const Request& request, const Reply& reply) {
  if (reply.outcome == Outcome::kNotANumber) {
    return "CLIENT_ERROR cannot increment or decrement non-numeric value";
  }
  if (reply.outcome == Outcome::kForbidden) return "CLIENT_ERROR flush_all not allowed";
  if (reply.outcome == Outcome::kDenied) return std::string(kDeniedLine);
  const bool explained = reply.cause != nullptr && reply.cause[0] != '\0';
  const std::string_view cause = explained ? reply.cause : usual_cause(request, reply.outcome);
  std::string line = "SERVER_ERROR ";
  line += cause.substr(0, kMaxCauseBytes);
  std::ranges::replace_if(line, [](char c) { return static_cast<unsigned char>(c) < ' '; }, ' ');
  return line;
}

[[gnu::flatten]] void Writer::write_any(const Request& request, const Reply& reply, Value value,
                                        Moment moment, Output& out) {
  switch (request.style) {
    case Style::kValues:
      return write_values(request, reply, value, out);
    case Style::kText:
      return write_text(request, reply, out);
    case Style::kBinary:
      return write_binary(request, reply, value, out);
    case Style::kMeta:
    case Style::kMetaDebug:
      if (request.verb == Verb::kInvalid) return write_line(request.value, out);
      if (is_error(reply.outcome)) return write_error(request, reply, out);
      return write_meta(request, reply, value, moment, out);
  }
}

void Writer::write_values(const Request& request, const Reply& reply, Value value, Output& out) {
  if (get_has_failed_ || is_error(reply.outcome)) {
    if (!get_has_failed_) write_error(request, reply, out);
    get_has_failed_ = !request.ends_get;
    return;
  }
  if (reply.outcome == Outcome::kOk) {
    {
      Output::Writer writer(out, request.key.size() + kMostHitBytes);
      write_value_line(request, reply, writer);
    }
    out.append(value);
    out.append("\r\n");
  }
  if (request.ends_get) out.append("END\r\n");
}

}  // namespace larder::protocol
