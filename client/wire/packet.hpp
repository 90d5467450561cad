#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "client/wire/item_request.hpp"
#include "client/wire/reply.hpp"

// The binary protocol, which is all that a server with -S speaks.
namespace larder::client {

enum class Opcode : uint8_t { kFlush = 0x08, kVersion = 0x0b, kStats = 0x10, kSaslStart = 0x21 };

constexpr uint16_t kPacketRefusesLogin = 0x20;
constexpr uint16_t kPacketIsUnknown = 0x81;

struct Packet {
  Opcode opcode{};
  std::string extras{};
  std::string_view key{};
  std::string_view value{};
  uint64_t cas = 0;
  bool unheeded = false;  // Comes back in its reply, if it gets one.
};

void write_packet(const Packet& packet, std::string& out);
// `request` has no meta verb.
Packet packet_of(const Request& request, int64_t exptime, bool noreply);
Packet flush_packet(int64_t exptime);

// As parse_reply. A failure that is no answer to a request reads as the error line that it is like.
Parsed parse_packet(std::string_view input, size_t max_value_bytes, Reply& reply);

// Nothing if `reply` cannot be the answer to `verb`.
std::optional<Response> interpret_packet(Verb verb, const Reply& reply);
// The text protocol's line for a reply to flush, version or stats.
std::string line_of_packet(const Reply& reply);

}  // namespace larder::client
