#include <algorithm>
#include <string>

#include "common/encoding.hpp"
#include "common/numbers.hpp"
#include "protocol/dialects.hpp"

namespace larder::protocol {
namespace {

// A status, a base64 key, an opaque, and every flag that returns a number.
constexpr size_t kMaxLineReplyBytes = 1024;

void write_key(const Request& request, Output::Writer& writer) {
  if (request.base64_key) {
    writer << base64_encode(request.key);
  } else {
    writer << request.key;
  }
}

int64_t seconds_left(int64_t expires_at, int64_t now) {
  return expires_at == 0 ? -1 : std::max<int64_t>(expires_at - now, 0);
}

// Request::create_ttl is of no use for an N flag, since a later T replaces it.
int64_t ttl_of(std::string_view flag) {
  int64_t ttl = 0;
  return read_ttl(flag.substr(1), ttl) ? ttl : 0;
}

int64_t seconds_idle(const Reply& reply, int64_t now) {
  return reply.accessed_at == 0 ? 0 : std::max<int64_t>(now - reply.accessed_at, 0);
}

std::string_view meta_code_of(const Request& request, Outcome outcome) {
  // clang-format off
  switch (outcome) {
    case Outcome::kOk: return "HD";
    case Outcome::kExists: return "EX";
    case Outcome::kNotStored: return "NS";
    default: return request.verb == Verb::kGet ? "EN" : "NF";
  }
  // clang-format on
}

// Answers the flags in the order they were given. A TTL shows the effect of the flags before it.
void write_flags(const Request& request, const Reply& reply, Moment moment,
                 Output::Writer& writer) {
  const bool found = reply.outcome == Outcome::kOk && request.verb != Verb::kDelete;
  const bool read = found && request.verb == Verb::kGet;
  const bool stores = is_store(request.verb);
  int64_t expires_at = reply.expires_at;
  for (Words flags(request.meta_flags); !flags.empty();) {
    const std::string_view flag = flags.next();
    // clang-format off
    switch (flag[0]) {
      case 'O': writer << ' ' << flag; break;
      case 'c': if (found || stores) writer << " c" << reply.cas; break;
      case 's': if (read || stores) writer << " s" << reply.value_bytes; break;
      case 'f': if (read) writer << " f" << reply.flags; break;
      case 'h': if (read) writer << (reply.was_fetched() ? " h1" : " h0"); break;
      case 'l': if (read) writer << " l" << seconds_idle(reply, moment.now); break;
      case 't': if (found && !stores) writer << " t" << seconds_left(expires_at, moment.now); break;
      case 'T': expires_at = expiry_time(request.ttl, moment); break;
      case 'N': if (reply.created) expires_at = expiry_time(ttl_of(flag), moment); break;
      case 'k':
        write_key(request, writer << " k");
        if (request.base64_key) writer << " b";
        break;
      default: break;
    }
    // clang-format on
  }
}

[[gnu::noinline]] void write_debug(const Request& request, const Reply& reply, Moment moment,
                                   Output& out) {
  if (reply.outcome != Outcome::kOk) return out.append("EN\r\n");
  Output::Writer writer(out, kMaxLineReplyBytes);
  write_key(request, writer << "ME ");
  writer << " exp=" << seconds_left(reply.expires_at, moment.now)
         << " la=" << seconds_idle(reply, moment.now) << " cas=" << reply.cas
         << " fetch=" << (reply.was_fetched() ? "yes" : "no")
         << " cls=1 size=" << request.key.size() + reply.value_bytes;
  // Larder's own: an mg would tell the same, but claims a stale item.
  if (request.meta_flags == "marks") {
    writer << " bytes=" << reply.value_bytes << " flags=" << reply.flags
           << " stale=" << (reply.is_stale() ? "yes" : "no")
           << " claimed=" << (reply.was_won() ? "yes" : "no");
  }
  writer << "\r\n";
}

void write_read(const Request& request, const Reply& reply, Value value, Moment moment,
                Output& out) {
  const bool client_has_value = request.has_cas && request.cas == reply.cas;
  const bool sends_value = request.wants_value && !client_has_value;
  {
    Output::Writer writer(out, kMaxLineReplyBytes);
    if (sends_value) {
      writer << "VA " << reply.value_bytes;
    } else {
      writer << "HD";
    }
    write_flags(request, reply, moment, writer);
    if (reply.was_won()) writer << " Z";
    if (reply.is_stale()) writer << " X";
    if (reply.wins) writer << " W";
    writer << "\r\n";
  }
  if (!sends_value) return;
  out.append(value);
  out.append("\r\n");
}

}  // namespace

[[gnu::flatten, gnu::noinline]] void write_meta(const Request& request, const Reply& reply,
                                                Value value, Moment moment, Output& out) {
  if (request.style == Style::kMetaDebug) return write_debug(request, reply, moment, out);
  const bool succeeded = reply.outcome == Outcome::kOk;
  if (succeeded && request.verb == Verb::kGet)
    return write_read(request, reply, value, moment, out);
  // q hides the usual answer: a get's miss, and anything else's success.
  if (request.quiet && (succeeded || request.verb == Verb::kGet)) return;

  const bool counts = request.verb == Verb::kIncrement || request.verb == Verb::kDecrement;
  const bool sends_number = succeeded && counts && request.wants_value;
  const std::string number = sends_number ? std::to_string(reply.number) : std::string();
  Output::Writer writer(out, kMaxLineReplyBytes);
  if (sends_number) {
    writer << "VA " << number.size();
  } else {
    writer << meta_code_of(request, reply.outcome);
  }
  write_flags(request, reply, moment, writer);
  writer << "\r\n";
  if (sends_number) writer << number << "\r\n";
}

}  // namespace larder::protocol
