#include <cstring>

#include "common/numbers.hpp"
#include "protocol/binary.hpp"
#include "protocol/dialects.hpp"
#include "protocol/writer.hpp"

namespace larder::protocol {
namespace {

using namespace binary;

struct Header {
  Status status = kSuccess;
  size_t extras_bytes = 0;
  size_t key_bytes = 0;
  size_t value_bytes = 0;
  uint64_t cas = 0;
};

void write_header(const Request& request, const Header& header, Output::Writer& writer) {
  char* at = writer.skip(kHeaderBytes);
  at[0] = kResponseMagic;
  at[kOpcodeAt] = static_cast<char>(request.opcode);
  store_big_endian(at + kKeyBytesAt, static_cast<uint16_t>(header.key_bytes));
  at[kExtrasBytesAt] = static_cast<char>(header.extras_bytes);
  at[kDataTypeAt] = 0;
  store_big_endian<uint16_t>(at + kVbucketOrStatusAt, header.status);
  store_big_endian(at + kBodyBytesAt, static_cast<uint32_t>(header.extras_bytes + header.key_bytes +
                                                            header.value_bytes));
  std::memcpy(at + kOpaqueAt, &request.opaque, sizeof request.opaque);
  store_big_endian(at + kCasAt, header.cas);
}

std::string_view text_of(Status status) {
  // clang-format off
  switch (status) {
    case kKeyNotFound: return "Not found";
    case kKeyExists: return "Data exists for key.";
    case kValueTooLarge: return "Too large.";
    case kInvalidArguments: return "Invalid arguments";
    case kItemNotStored: return "Not stored.";
    case kNonNumeric: return "Non-numeric server-side value for incr or decr";
    case kAuthError: return "Auth failure.";
    case kUnknownCommand: return "Unknown command";
    default: return {};
  }
  // clang-format on
}

Status status_of(const Request& request, Outcome outcome) {
  // clang-format off
  switch (outcome) {
    case Outcome::kNotFound: return kKeyNotFound;
    case Outcome::kExists: return kKeyExists;
    case Outcome::kNotANumber: return kNonNumeric;
    case Outcome::kForbidden: case Outcome::kDenied: return kAuthError;
    case Outcome::kTooLarge: return kValueTooLarge;
    case Outcome::kNoMemory: return kOutOfMemory;
    case Outcome::kUnsupported: return request.verb == Verb::kCustom ? kUnknownCommand : kNotSupported;
    case Outcome::kNotMyVbucket: return kNotMyVbucket;
    case Outcome::kTryLater: return kTemporaryFailure;
    case Outcome::kNotStored:
      if (request.verb == Verb::kAdd) return kKeyExists;
      return request.verb == Verb::kReplace ? kKeyNotFound : kItemNotStored;
    default: return kInternalError;
  }
  // clang-format on
}

[[gnu::noinline]] void write_failure(const Request& request, const Reply& reply, Output& out) {
  const Status status = status_of(request, reply.outcome);
  if (request.verb == Verb::kGet && status == kKeyNotFound) {
    if (request.quiet) return;
    if (request.wants_key) return write_packet(request, status, request.key, {}, out);
  }
  const bool has_usual_text = !text_of(status).empty() && reply.outcome != Outcome::kDenied;
  if (has_usual_text) return write_error(request, status, out);
  const std::string line = error_line(request, reply);
  write_packet(request, status, {}, std::string_view(line).substr(line.find(' ') + 1), out);
}

void write_hit(const Request& request, const Reply& reply, Value value, Output& out) {
  const std::string_view key = request.wants_key ? request.key : std::string_view();
  {
    Output::Writer writer(out, kHeaderBytes + sizeof reply.flags + key.size());
    write_header(request,
                 {.extras_bytes = sizeof reply.flags,
                  .key_bytes = key.size(),
                  .value_bytes = request.wants_value ? reply.value_bytes : 0,
                  .cas = reply.cas},
                 writer);
    store_big_endian(writer.skip(sizeof reply.flags), reply.flags);
    writer << key;
  }
  if (request.wants_value) out.append(value);
}

void write_done(const Request& request, const Reply& reply, Output& out) {
  const bool counts = request.verb == Verb::kIncrement || request.verb == Verb::kDecrement;
  Output::Writer writer(out, kHeaderBytes + sizeof reply.number);
  write_header(request,
               {.value_bytes = counts ? sizeof reply.number : 0,
                .cas = counts || is_store(request.verb) ? reply.cas : 0},
               writer);
  if (counts) store_big_endian(writer.skip(sizeof reply.number), reply.number);
}

}  // namespace

void binary::write_packet(const Request& request, Status status, std::string_view key,
                          std::string_view value, Output& out) {
  Output::Writer writer(out, kHeaderBytes + key.size() + value.size());
  write_header(request, {.status = status, .key_bytes = key.size(), .value_bytes = value.size()},
               writer);
  writer << key << value;
}

void binary::write_error(const Request& request, Status status, Output& out) {
  write_packet(request, status, {}, text_of(status), out);
}

[[gnu::flatten, gnu::noinline]] void write_binary(const Request& request, const Reply& reply,
                                                  Value value, Output& out) {
  if (reply.outcome != Outcome::kOk) return write_failure(request, reply, out);
  switch (request.verb) {
    case Verb::kGet:
      return write_hit(request, reply, value, out);
    case Verb::kCustom:
      return out.append(value);
    case Verb::kVersion:
      return write_packet(request, kSuccess, {}, kMemcachedVersion, out);
    case Verb::kInvalid:
      if (request.binary_status == kSuccess) return;
      return write_error(request, static_cast<Status>(request.binary_status), out);
    default:
      if (!request.quiet) write_done(request, reply, out);
  }
}

}  // namespace larder::protocol
