#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

// Bytes from a server -> replies. Knows no socket and no request.
namespace larder::client {

constexpr size_t kMaxReplyLineBytes = 8192;

// What a meta reply says of its item, beside flags and CAS.
struct MetaState {
  int64_t ttl_s = -1;        // -1: it never expires.
  bool won = false;          // W: this client is the one to recompute it.
  bool claimed = false;      // Z: another client is.
  bool stale = false;        // X
  bool fetched = false;      // h
  uint64_t value_bytes = 0;  // s
  uint64_t idle_s = 0;       // l
};

// What only a reply of the binary protocol has.
struct PacketHeader {
  uint8_t opcode = 0;
  uint16_t status = 0;
  bool unheeded = false;  // It answers a noreply command.
};

// One line, with its data block if it has one. The views point into the parser's input.
struct Reply {
  enum class Kind {
    kValue,   // VALUE
    kMeta,    // VA or HD
    kNumber,  // The answer to incr or decr.
    kError,   // ERROR, CLIENT_ERROR or SERVER_ERROR
    kOther,   // Any other line. Whoever sent the request judges `word`.
  };

  Kind kind = Kind::kOther;
  std::string_view line{};  // Without its line end.
  std::string_view word{};  // The line up to its first space,
  std::string_view rest{};  // and after it.
  std::string_view key{};
  std::string_view value{};
  uint32_t flags = 0;
  uint64_t number = 0;  // The counter, or the CAS of a value.
  MetaState meta{};
  std::optional<PacketHeader> packet{};
};

struct Parsed {
  size_t bytes = 0;               // The reply's length, or 0 if it is incomplete or broken.
  const char* problem = nullptr;  // Why no further input can make it a reply.
};

// Reads the reply that starts `input`. An oversized one is refused before its data arrives.
Parsed parse_reply(std::string_view input, size_t max_value_bytes, Reply& reply);

}  // namespace larder::client
