#include "client/wire/packet.hpp"

#include <algorithm>
#include <array>

#include "common/numbers.hpp"

namespace larder::client {
namespace {

constexpr size_t kPacketHeaderBytes = 24;
constexpr uint16_t kPacketOk = 0, kPacketNotFound = 1, kPacketExists = 2, kPacketNotStored = 5;

struct Opcodes {
  uint8_t plain;
  uint8_t quiet;  // Answers only a failure. Touch has no such form.
};

// In the order of Verb.
constexpr auto kOpcodes = std::to_array<Opcodes>({{0x00, 0x00},
                                                  {0x00, 0x00},
                                                  {0x1d, 0x1d},
                                                  {0x01, 0x11},
                                                  {0x02, 0x12},
                                                  {0x03, 0x13},
                                                  {0x0e, 0x19},
                                                  {0x0f, 0x1a},
                                                  {0x01, 0x11},
                                                  {0x1c, 0x1c},
                                                  {0x04, 0x14},
                                                  {0x05, 0x15},
                                                  {0x06, 0x16}});
static_assert(kOpcodes.size() == static_cast<size_t>(Verb::kDecr) + 1);

template <class Number>
std::string big_endian(Number number) {
  std::string bytes(sizeof number, '\0');
  store_big_endian(bytes.data(), number);
  return bytes;
}

// The field is unsigned, so "at once" is a date long past.
std::string packed_exptime(int64_t exptime) {
  constexpr int64_t kFirstDate = int64_t{30} * 24 * 60 * 60 + 1;
  const int64_t time = exptime < 0 ? kFirstDate : std::min(exptime, kFirstNegativeDate - 1);
  return big_endian(static_cast<uint32_t>(time));
}

std::string extras_of(const Request& request, int64_t exptime) {
  constexpr uint32_t kDoNotCreate = UINT32_MAX;
  const Verb verb = request.verb;
  if (verb == Verb::kGat || verb == Verb::kTouch) return packed_exptime(exptime);
  if (verb == Verb::kIncr || verb == Verb::kDecr) {
    return big_endian(request.number) + big_endian(uint64_t{0}) + big_endian(kDoNotCreate);
  }
  const bool replaces = carries_value(verb) && verb != Verb::kAppend && verb != Verb::kPrepend;
  return replaces ? big_endian(request.flags) + packed_exptime(exptime) : "";
}

// Empty for a status that answers a request.
std::string_view error_word_of(uint16_t status) {
  constexpr uint16_t kInvalid = 4, kNotANumber = 6;
  if (status <= kPacketExists || status == kPacketNotStored) return {};
  if (status == kPacketIsUnknown) return "ERROR";
  const bool is_clients =
      status == kInvalid || status == kNotANumber || status == kPacketRefusesLogin;
  return is_clients ? "CLIENT_ERROR" : "SERVER_ERROR";
}

Status status_of_unmet(Verb verb, uint16_t status) {
  if (is_retrieval(verb)) return Status::kMiss;
  if (carries_value(verb) && verb != Verb::kCas) return Status::kNotStored;
  return status == kPacketExists ? Status::kExists : Status::kNotFound;
}

}  // namespace

void write_packet(const Packet& packet, std::string& out) {
  std::array<char, kPacketHeaderBytes> header{'\x80', static_cast<char>(packet.opcode)};
  const size_t body_bytes = packet.extras.size() + packet.key.size() + packet.value.size();
  store_big_endian(&header[2], static_cast<uint16_t>(packet.key.size()));
  header[4] = static_cast<char>(packet.extras.size());
  store_big_endian(&header[8], static_cast<uint32_t>(body_bytes));
  store_big_endian(&header[12], packet.unheeded ? 1U : 0U);
  store_big_endian(&header[16], packet.cas);
  out.append(header.data(), header.size());
  out.append(packet.extras).append(packet.key).append(packet.value);
}

Packet packet_of(const Request& request, int64_t exptime, bool noreply) {
  const Opcodes opcodes = kOpcodes.at(static_cast<size_t>(request.verb));
  // Here a token of 0 would match anything, and it must match nothing.
  const uint64_t token = request.number != 0 ? request.number : UINT64_MAX;
  return {.opcode = static_cast<Opcode>(noreply ? opcodes.quiet : opcodes.plain),
          .extras = extras_of(request, exptime),
          .key = request.key,
          .value = request.value,
          .cas = request.verb == Verb::kCas ? token : 0,
          .unheeded = noreply};
}

Packet flush_packet(int64_t exptime) {
  return {.opcode = Opcode::kFlush, .extras = packed_exptime(exptime)};
}

Parsed parse_packet(std::string_view input, size_t max_value_bytes, Reply& reply) {
  if (!input.empty() && input[0] != '\x81') return {.problem = "it is not a binary packet"};
  if (input.size() < kPacketHeaderBytes) return {};
  const size_t key_bytes = load_big_endian<uint16_t>(&input[2]);
  const size_t extras_bytes = load_big_endian<uint8_t>(&input[4]);
  const size_t body_bytes = load_big_endian<uint32_t>(&input[8]);
  const bool unheeded = load_big_endian<uint32_t>(&input[12]) != 0;
  if (body_bytes < extras_bytes + key_bytes) return {.problem = "a packet's lengths do not add up"};
  const auto status = load_big_endian<uint16_t>(&input[6]);
  const auto opcode = static_cast<uint8_t>(input[1]);
  const auto answers = [&](Verb verb) {
    return kOpcodes[static_cast<size_t>(verb)].plain == opcode;
  };
  const bool has_item = status == kPacketOk && (answers(Verb::kGet) || answers(Verb::kGat));
  const size_t limit_bytes = has_item ? max_value_bytes : kMaxReplyLineBytes;
  if (body_bytes - extras_bytes - key_bytes > limit_bytes) {
    return {.problem = "a value is larger than max_value_bytes"};
  }
  if (input.size() < kPacketHeaderBytes + body_bytes) return {};

  const std::string_view body = input.substr(kPacketHeaderBytes, body_bytes);
  reply = {.key = body.substr(extras_bytes, key_bytes),
           .value = body.substr(extras_bytes + key_bytes),
           .flags = extras_bytes == sizeof(uint32_t) ? load_big_endian<uint32_t>(body.data()) : 0,
           .number = load_big_endian<uint64_t>(&input[16]),
           .packet = PacketHeader{opcode, status, unheeded}};
  reply.word = error_word_of(status);
  reply.kind = reply.word.empty() ? Reply::Kind::kOther : Reply::Kind::kError;
  reply.line = reply.rest = reply.value;
  return {.bytes = kPacketHeaderBytes + body_bytes};
}

std::optional<Response> interpret_packet(Verb verb, const Reply& reply) {
  if (reply.packet->opcode != kOpcodes.at(static_cast<size_t>(verb)).plain) return std::nullopt;
  if (reply.packet->status != kPacketOk) {
    return Response{{status_of_unmet(verb, reply.packet->status)}};
  }
  if (is_retrieval(verb)) {
    const uint64_t cas = verb == Verb::kGet ? 0 : reply.number;
    return Response{{Status::kHit, {std::string(reply.value), reply.flags, cas}}};
  }
  if (verb != Verb::kIncr && verb != Verb::kDecr) return Response{{status_of_success(verb)}};
  if (reply.value.size() != sizeof(uint64_t)) return std::nullopt;
  return Response{
      {.status = Status::kStored, .counter = load_big_endian<uint64_t>(reply.value.data())}};
}

std::string line_of_packet(const Reply& reply) {
  const auto opcode = static_cast<Opcode>(reply.packet->opcode);
  if (reply.packet->status == kPacketNotFound) return "ERROR";
  if (opcode == Opcode::kVersion) return "VERSION " + std::string(reply.value);
  if (opcode != Opcode::kStats) return "OK";
  if (reply.key.empty()) return "END";
  return "STAT " + std::string(reply.key) + " " + std::string(reply.value);
}

}  // namespace larder::client
