#include "client/item_request.hpp"

#include <array>

#include "base/encoding.hpp"
#include "client/text.hpp"

namespace larder::client {
namespace {

constexpr size_t kMaxKeyBytes = 250;

// In the order of Verb.
constexpr std::array<std::string_view, 19> kCommands = {
    "get",    "gets", "gats", "set", "add", "replace", "append", "prepend", "cas", "touch",
    "delete", "incr", "decr", "mg",  "mg",  "md",      "md",     "ms",      "ms"};
static_assert(kCommands.size() == static_cast<size_t>(Verb::kMetaAdd) + 1);

template <class T>
void write_number(std::string_view prefix, T number, std::string& out) {
  char digits[24];
  out += prefix;
  out.append(digits, std::to_chars(std::begin(digits), std::end(digits), number).ptr);
}

void write_arguments(const Request& request, int64_t exptime, std::string& out) {
  switch (request.verb) {
    case Verb::kGet:
    case Verb::kGets:
    case Verb::kGat:
      return;
    case Verb::kSet:
    case Verb::kAdd:
    case Verb::kReplace:
    case Verb::kAppend:
    case Verb::kPrepend:
    case Verb::kCas:
      write_number(" ", request.flags, out);
      write_number(" ", exptime, out);
      write_number(" ", request.value.size(), out);
      if (request.verb == Verb::kCas) write_number(" ", request.number, out);
      return;
    case Verb::kTouch:
      return write_number(" ", exptime, out);
    case Verb::kDelete:
      // Some servers would take this key for the option.
      if (request.key == "noreply") out += " 0";
      return;
    case Verb::kIncr:
    case Verb::kDecr:
      return write_number(" ", request.number, out);
    case Verb::kPeek:
      out += " v f c t u";
      return;
    case Verb::kClaim:
      write_number(" v f c N", exptime, out);
      if (request.number != 0) write_number(" R", request.number, out);
      return;
    case Verb::kInvalidate:
      out += " I";
      if (exptime != 0) write_number(" T", exptime, out);
      [[fallthrough]];
    case Verb::kMetaDelete:
      if (request.number != 0) write_number(" C", request.number, out);
      return;
    case Verb::kMetaSet:
    case Verb::kMetaAdd:
      write_number(" ", request.value.size(), out);
      write_number(" F", request.flags, out);
      write_number(" T", exptime, out);
      if (request.verb == Verb::kMetaAdd) out += " ME";
      return;
  }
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
    {Verb::kPeek, Verb::kClaim, "EN", Status::kMiss},
    {Verb::kInvalidate, Verb::kInvalidate, "HD", Status::kTouched},
    {Verb::kMetaDelete, Verb::kMetaDelete, "HD", Status::kDeleted},
    {Verb::kInvalidate, Verb::kMetaDelete, "NF", Status::kNotFound},
    {Verb::kInvalidate, Verb::kMetaDelete, "EX", Status::kExists},
    {Verb::kMetaSet, Verb::kMetaAdd, "HD", Status::kStored},
    {Verb::kMetaSet, Verb::kMetaAdd, "NS", Status::kNotStored},
};

}  // namespace

Request store_request(Verb verb, std::string_view key, std::string_view value,
                      const StoreOptions& options, uint64_t token) {
  return {verb, key, value, options.expiry, token, options.flags, options.noreply};
}

std::optional<Error> check(const Request& request, size_t max_value_bytes) {
  const auto refuse = [&](const std::string& why) {
    return Error{ErrorCode::kInvalidArgument, "key " + quoted(request.key) + " " + why};
  };
  const size_t limit = request.binary_key ? kMaxKeyBytes / 4 * 3 : kMaxKeyBytes;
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
  // Larder reads the dates just under 2^32 as negative TTLs.
  constexpr int64_t kFirstNegative = kLastDateOfLarder - (int64_t{1} << 27);
  return exptime >= kFirstNegative ? kLastDateOfLarder : exptime;
}

void write_request(const Request& request, int64_t exptime, bool noreply, std::string& out) {
  out += kCommands[static_cast<size_t>(request.verb)];
  if (request.verb == Verb::kGat) write_number(" ", exptime, out);
  out += ' ';
  if (request.binary_key) {
    out += base64_encode(request.key);
  } else {
    out += request.key;
  }
  if (is_retrieval(request.verb)) return;
  write_arguments(request, exptime, out);
  if (request.binary_key) out += " b";
  out += noreply ? " noreply\r\n" : "\r\n";
  if (carries_value(request.verb)) out.append(request.value).append("\r\n");
}

std::optional<Response> interpret(Verb verb, const Reply& reply) {
  if (reply.kind == Reply::Kind::kNumber && (verb == Verb::kIncr || verb == Verb::kDecr)) {
    return Response{{.status = Status::kStored, .counter = reply.number}};
  }
  if (reply.kind == Reply::Kind::kMetaValue && (verb == Verb::kPeek || verb == Verb::kClaim)) {
    return Response{{Status::kHit, {std::string(reply.value), reply.flags, reply.number}},
                    reply.meta};
  }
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
  return {ErrorCode::kUnsupported, "ERROR: the server does not know the command"};
}

}  // namespace larder::client
