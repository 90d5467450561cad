#include <array>
#include <cstring>

#include "common/numbers.hpp"
#include "protocol/binary.hpp"
#include "protocol/dialects.hpp"

namespace larder::protocol {
namespace {

using namespace binary;

constexpr uint32_t kMaxBodyBytes = (1 << 30) + 512;  // the greatest -I, with a key and extras
constexpr uint32_t kDoNotCreate = 0xffffffff;

enum Trait : uint8_t { kQuiet = 1, kReturnsKey = 2, kReturnsValue = 4, kTouches = 8 };

struct Shape {
  Verb verb = Verb::kCustom;
  uint8_t extras_bytes = 0;
  uint8_t traits = 0;
};

constexpr auto kShapes = [] {
  std::array<Shape, 256> shapes{};
  const auto define = [&](uint8_t opcode, uint8_t quiet_opcode, Shape shape) {
    shapes[opcode] = shape;
    shape.traits |= kQuiet;
    shapes[quiet_opcode] = shape;
  };
  define(0x00, 0x09, {Verb::kGet, 0, kReturnsValue});
  define(0x0c, 0x0d, {Verb::kGet, 0, kReturnsValue | kReturnsKey});
  define(0x1d, 0x1e, {Verb::kGet, 4, kReturnsValue | kTouches});
  define(0x23, 0x24, {Verb::kGet, 4, kReturnsValue | kReturnsKey | kTouches});
  define(0x01, 0x11, {Verb::kSet, 8});
  define(0x02, 0x12, {Verb::kAdd, 8});
  define(0x03, 0x13, {Verb::kReplace, 8});
  define(0x04, 0x14, {Verb::kDelete});
  define(0x05, 0x15, {Verb::kIncrement, 20});
  define(0x06, 0x16, {Verb::kDecrement, 20});
  define(0x07, 0x17, {Verb::kQuit});
  define(0x08, 0x18, {Verb::kFlush, 4});
  define(0x0e, 0x19, {Verb::kAppend});
  define(0x0f, 0x1a, {Verb::kPrepend});
  shapes[0x0a] = {Verb::kNoop};
  shapes[0x0b] = {Verb::kVersion};
  shapes[0x10] = {Verb::kAdmin};
  shapes[0x1c] = {Verb::kGet, 4, kTouches};
  return shapes;
}();

struct Lengths {
  size_t extras;
  size_t key;
  size_t body;

  size_t value() const { return body - key - extras; }
};

bool fits(const Shape& shape, const Lengths& lengths) {
  if (shape.verb == Verb::kCustom) return true;
  const bool needs_key = shape.verb <= Verb::kDecrement;
  const bool key_fits = shape.verb == Verb::kAdmin || needs_key == (lengths.key > 0);
  const bool extras_fit =
      lengths.extras == shape.extras_bytes || (shape.verb == Verb::kFlush && lengths.extras == 0);
  return key_fits && extras_fit && (is_store(shape.verb) || lengths.value() == 0);
}

// A status of kSuccess closes without a reply.
Parsed give_up(Request& request, Status status, std::string_view input) {
  request.verb = Verb::kInvalid;
  request.binary_status = status;
  request.ends_connection = true;
  return {input.size()};
}

void read_extras(std::string_view extras, Request& request) {
  const char* at = extras.data();
  if (extras.size() == 4) {
    request.ttl = load_big_endian<uint32_t>(at);
  } else if (extras.size() == 8) {
    request.flags = load_big_endian<uint32_t>(at);
    request.ttl = load_big_endian<uint32_t>(at + 4);
  } else if (extras.size() == 20) {
    request.delta = load_big_endian<uint64_t>(at);
    request.initial = load_big_endian<uint64_t>(at + 8);
    request.create_ttl = load_big_endian<uint32_t>(at + 16);
    request.creates = request.create_ttl != kDoNotCreate;
  }
}

// `packet` has at least the header, the extras and the key.
void read_fields(const Shape& shape, const Lengths& lengths, std::string_view packet,
                 Request& request) {
  request.quiet = (shape.traits & kQuiet) != 0;
  request.wants_key = (shape.traits & kReturnsKey) != 0;
  request.wants_value = (shape.traits & kReturnsValue) != 0;
  request.has_ttl = (shape.traits & kTouches) != 0;
  request.ends_connection = shape.verb == Verb::kQuit;
  request.vbucket = load_big_endian<uint16_t>(&packet[kVbucketOrStatusAt]);
  request.cas = load_big_endian<uint64_t>(&packet[kCasAt]);
  request.has_cas = request.cas != 0 && shape.verb != Verb::kGet;
  request.key = packet.substr(kHeaderBytes + lengths.extras, lengths.key);
  request.value = packet.substr(kHeaderBytes + lengths.extras + lengths.key);
  read_extras(packet.substr(kHeaderBytes, lengths.extras), request);
  if (shape.verb == Verb::kAdmin) request.value = request.key;
  if (shape.verb == Verb::kCustom) request.value = packet;
  // With a CAS, all three are the text protocol's `cas`.
  const bool replaces = shape.verb == Verb::kAdd || shape.verb == Verb::kReplace;
  if (replaces && request.has_cas) request.verb = Verb::kSet;
}

}  // namespace

Parsed parse_binary(ParserState& state, std::string_view input, RequestBatch& batch) {
  if (input[0] != kRequestMagic) {
    return give_up(batch.add(Verb::kInvalid, Style::kBinary), kSuccess, input);
  }
  if (input.size() < kHeaderBytes) return {0, kHeaderBytes};

  const auto opcode = static_cast<uint8_t>(input[kOpcodeAt]);
  const Shape& shape = kShapes[opcode];
  const Lengths lengths{.extras = load_big_endian<uint8_t>(&input[kExtrasBytesAt]),
                        .key = load_big_endian<uint16_t>(&input[kKeyBytesAt]),
                        .body = load_big_endian<uint32_t>(&input[kBodyBytesAt])};
  Request& request = batch.add(shape.verb, Style::kBinary);
  request.opcode = opcode;
  std::memcpy(&request.opaque, &input[kOpaqueAt], sizeof request.opaque);
  if (lengths.extras + lengths.key > lengths.body) return give_up(request, kUnknownCommand, input);
  if (lengths.body > kMaxBodyBytes || lengths.key > kMaxKeyBytes || !fits(shape, lengths)) {
    return give_up(request, kInvalidArguments, input);
  }

  if (lengths.value() > state.max_value_bytes) {
    request.refusal = Refusal::kTooLarge;
  } else if (state.refusing) {
    request.refusal = Refusal::kNoMemory;
  }
  const size_t discard_bytes = request.refusal != Refusal::kNone ? lengths.value() : 0;
  const size_t packet_bytes = kHeaderBytes + lengths.body - discard_bytes;
  if (input.size() < packet_bytes) {
    batch.truncate(batch.size() - 1);
    const size_t head_bytes = kHeaderBytes + lengths.extras + lengths.key;
    if (is_store(shape.verb) && input.size() >= head_bytes) {
      state.awaited = {static_cast<uint32_t>(head_bytes), static_cast<uint32_t>(lengths.value())};
    }
    return {0, packet_bytes};
  }
  state.discard_bytes = discard_bytes;
  read_fields(shape, lengths, input.substr(0, packet_bytes), request);
  return {packet_bytes};
}

}  // namespace larder::protocol
