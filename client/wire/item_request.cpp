#include "client/wire/item_request.hpp"

#include <array>

#include "client/wire/text.hpp"
#include "common/encoding.hpp"

namespace larder::client {
namespace {

constexpr size_t kMaxKeyBytes = 250;
constexpr size_t kMaxBase64KeyBytes = kMaxKeyBytes / 4 * 3;
constexpr std::string_view kUnknownCommand = "ERROR: the server does not know the command";

struct Spelling {
  std::string_view classic;
  std::string_view meta;
  std::string_view meta_flags;  // Those that are always the same.
};

// In the order of Verb.
constexpr auto kSpellings = std::to_array<Spelling>({{"get", "mg", " v f"},
                                                     {"gets", "mg", " v f c"},
                                                     {"gats", "mg", " v f c"},
                                                     {"set", "ms", ""},
                                                     {"add", "ms", " ME"},
                                                     {"replace", "ms", " MR"},
                                                     {"append", "ms", " MA"},
                                                     {"prepend", "ms", " MP"},
                                                     {"cas", "ms", ""},
                                                     {"touch", "mg", ""},
                                                     {"delete", "md", ""},
                                                     {"incr", "ma", " v"},
                                                     {"decr", "ma", " v MD"},
                                                     {"", "mg", " v f c t u"},
                                                     {"", "mg", " s f c t h l u"},
                                                     {"", "mg", " v f c"},
                                                     {"", "md", " I"},
                                                     {"", "md", ""}});
static_assert(kSpellings.size() == static_cast<size_t>(Verb::kMetaDelete) + 1);

template <class T>
void write_number(std::string_view prefix, T number, std::string& out) {
  char digits[24];
  out += prefix;
  out.append(digits, std::to_chars(std::begin(digits), std::end(digits), number).ptr);
}

void write_classic(const Request& request, int64_t exptime, std::string& out) {
  const Verb verb = request.verb;
  out += kSpellings[static_cast<size_t>(verb)].classic;
  if (verb == Verb::kGat) write_number(" ", exptime, out);
  out += ' ';
  out += request.key;
  if (carries_value(verb)) {
    write_number(" ", request.flags, out);
    write_number(" ", exptime, out);
    write_number(" ", request.value.size(), out);
  }
  if (verb == Verb::kTouch) write_number(" ", exptime, out);
  if (verb == Verb::kCas || verb == Verb::kIncr || verb == Verb::kDecr) {
    write_number(" ", request.number, out);
  }
  // Some servers would take this key for the option.
  if (verb == Verb::kDelete && request.key == "noreply") out += " 0";
}

void write_meta(const Request& request, int64_t exptime, std::string& out) {
  const Verb verb = request.verb;
  const Spelling& spelling = kSpellings[static_cast<size_t>(verb)];
  out.append(spelling.meta).append(" ");
  out += request.binary_key ? base64_encode(request.key) : request.key;
  if (carries_value(verb)) {
    write_number(" ", request.value.size(), out);
    write_number(" F", request.flags, out);
  }
  out += spelling.meta_flags;
  const bool sets_ttl = carries_value(verb) || verb == Verb::kGat || verb == Verb::kTouch;
  if (sets_ttl || (verb == Verb::kInvalidate && exptime != 0)) write_number(" T", exptime, out);
  if (verb == Verb::kIncr || verb == Verb::kDecr) {
    write_number(" D", request.number, out);
  } else if (verb == Verb::kClaim) {
    write_number(" N", exptime, out);
    if (request.number != 0) write_number(" R", request.number, out);
  } else if (verb == Verb::kCas || request.number != 0) {
    write_number(" C", request.number, out);
  }
  if (request.binary_key) out += " b";
}

std::optional<Response> interpret_meta(Verb verb, const Reply& reply) {
  const bool counts = verb == Verb::kIncr || verb == Verb::kDecr;
  const bool reads = is_retrieval(verb) || verb == Verb::kPeek || verb == Verb::kClaim;
  if ((reply.word == "VA") != (counts || reads)) return std::nullopt;
  if (counts) {
    const std::optional<uint64_t> count = parse_number<uint64_t>(trimmed(reply.value));
    if (!count) return std::nullopt;
    return Response{{.status = Status::kStored, .counter = *count}};
  }
  if (!reads && verb != Verb::kInspect) return Response{{status_of_success(verb)}};
  Response found{{Status::kHit, {std::string(reply.value), reply.flags, reply.number}}, reply.meta};
  if (reads) found.meta.value_bytes = reply.value.size();
  return found;
}

// The one-word replies that each range of verbs can get.
struct Answer {
  Verb first;
  Verb last;
  std::string_view word;
  Status status;
};

constexpr Answer kAnswers[] = {
    {Verb::kSet, Verb::kCas, "STORED", Status::kStored},
    {Verb::kSet, Verb::kCas, "NOT_STORED", Status::kNotStored},
    {Verb::kCas, Verb::kCas, "EXISTS", Status::kExists},
    {Verb::kCas, Verb::kDecr, "NOT_FOUND", Status::kNotFound},
    {Verb::kTouch, Verb::kTouch, "TOUCHED", Status::kTouched},
    {Verb::kDelete, Verb::kDelete, "DELETED", Status::kDeleted},
    {Verb::kGet, Verb::kGat, "EN", Status::kMiss},
    {Verb::kPeek, Verb::kClaim, "EN", Status::kMiss},
    {Verb::kTouch, Verb::kTouch, "EN", Status::kNotFound},
    {Verb::kSet, Verb::kCas, "NS", Status::kNotStored},
    {Verb::kCas, Verb::kMetaDelete, "NF", Status::kNotFound},
    {Verb::kCas, Verb::kMetaDelete, "EX", Status::kExists},
};

}  // namespace

Request store_request(Verb verb, std::string_view key, std::string_view value,
                      const StoreOptions& options, uint64_t token) {
  return {verb, key, value, options.expiry, token, options.flags, options.noreply};
}

bool needs_packet(const Request& request) {
  return request.binary_key && request.key.size() > kMaxBase64KeyBytes;
}

Status status_of_success(Verb verb) {
  if (verb == Verb::kTouch || verb == Verb::kInvalidate) return Status::kTouched;
  return verb == Verb::kDelete || verb == Verb::kMetaDelete ? Status::kDeleted : Status::kStored;
}

std::optional<Error> check(const Request& request, size_t max_value_bytes) {
  const auto refuse = [&](const std::string& why) {
    return Error{ErrorCode::kInvalidArgument, "key " + in_quotes(request.key) + " " + why};
  };
  const size_t limit =
      request.binary_key && is_meta(request.verb) ? kMaxBase64KeyBytes : kMaxKeyBytes;
  if (request.key.empty()) return refuse("is empty");
  if (request.key.size() > limit) return refuse("is over " + std::to_string(limit) + " bytes long");
  if (!request.binary_key && needs_base64(request.key)) {
    return refuse("contains a space, CR, LF or NUL");
  }
  if (request.value.size() > max_value_bytes) {
    return refuse("has a value over the limit of " + std::to_string(max_value_bytes) + " bytes");
  }
  return std::nullopt;
}

int64_t exptime_of(Expiry expiry) {
  if (expiry == Expiry::never()) return 0;
  const int64_t exptime =
      expiry.exptime(std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now()));
  return exptime >= kFirstNegativeDate ? kLastDateOfLarder : exptime;
}

void write_request(const Request& request, int64_t exptime, bool noreply, std::string& out) {
  const bool classic = !request.binary_key && !is_meta(request.verb);
  classic ? write_classic(request, exptime, out) : write_meta(request, exptime, out);
  if (asks_for_values(request)) return;
  out += noreply ? " noreply\r\n" : "\r\n";
  if (carries_value(request.verb)) out.append(request.value).append("\r\n");
}

std::optional<Response> interpret(Verb verb, const Reply& reply) {
  if (reply.kind == Reply::Kind::kNumber && (verb == Verb::kIncr || verb == Verb::kDecr)) {
    return Response{{.status = Status::kStored, .counter = reply.number}};
  }
  if (reply.kind == Reply::Kind::kMeta) return interpret_meta(verb, reply);
  for (const Answer& answer : kAnswers) {
    if (verb >= answer.first && verb <= answer.last && reply.word == answer.word) {
      return Response{{answer.status}};
    }
  }
  return std::nullopt;
}

Error error_of(const Reply& reply) {
  if (reply.word == "SERVER_ERROR") return {ErrorCode::kServerError, printable(reply.line)};
  if (reply.word == "CLIENT_ERROR") return {ErrorCode::kClientError, printable(reply.line)};
  if (!reply.rest.empty()) return {ErrorCode::kUnsupported, printable(reply.line)};
  return {ErrorCode::kUnsupported, std::string(kUnknownCommand)};
}

bool is_unknown_command(const Error& error) {
  return error.message.ends_with(kUnknownCommand);
}

}  // namespace larder::client
