#include "client/wire/text.hpp"

#include <algorithm>
#include <bit>
#include <cstdint>
#include <cstring>

namespace larder::client {
namespace {

void append_hex(std::string& out, std::string_view prefix, char byte) {
  constexpr std::string_view kDigits = "0123456789ABCDEF";
  const auto value = static_cast<uint8_t>(byte);
  out += prefix;
  out += kDigits[value >> 4];
  out += kDigits[value & 15];
}

// The length of the character that starts `bytes`, or 0 if it is malformed or a control.
size_t printable_length(std::string_view bytes) {
  const auto first = static_cast<uint8_t>(bytes[0]);
  if (first < 0x80) return first >= ' ' && first != 0x7f ? 1 : 0;
  const auto length = static_cast<size_t>(std::countl_one(first));
  if (length < 2 || length > 4 || length > bytes.size()) return 0;
  uint32_t code = first & (0x7f >> length);
  for (const char next : bytes.substr(1, length - 1)) {
    if ((next & 0xc0) != 0x80) return 0;
    code = code << 6 | (next & 0x3f);
  }
  constexpr uint32_t kSmallest[] = {0xa0, 0x800, 0x10000};
  const bool surrogate = code >= 0xd800 && code <= 0xdfff;
  return code >= kSmallest[length - 2] && code <= 0x10ffff && !surrogate ? length : 0;
}

}  // namespace

bool needs_base64(std::string_view key) {
  // Nearly all keys have only bytes above the space character, which shows eight bytes at a time.
  constexpr uint64_t kEachByte = 0x0101010101010101;
  constexpr size_t kWordBytes = sizeof(uint64_t);
  const auto low_bytes_at = [&](size_t at) {
    uint64_t word = 0;
    std::memcpy(&word, key.data() + at, kWordBytes);
    return (word - kEachByte * (' ' + 1)) & ~word & kEachByte * 0x80;
  };
  if (key.size() >= kWordBytes) {
    uint64_t low_bytes = low_bytes_at(key.size() - kWordBytes);
    for (size_t at = 0; at + kWordBytes < key.size(); at += kWordBytes)
      low_bytes |= low_bytes_at(at);
    if (low_bytes == 0) return false;
  }
  return std::ranges::any_of(
      key, [](char byte) { return byte == ' ' || byte == '\r' || byte == '\n' || byte == '\0'; });
}

std::string printable(std::string_view bytes) {
  std::string out;
  while (!bytes.empty()) {
    const size_t length = printable_length(bytes);
    if (length == 0) append_hex(out, "\\x", bytes[0]);
    out += bytes.substr(0, length);
    bytes.remove_prefix(std::max<size_t>(length, 1));
  }
  return out;
}

std::string in_quotes(std::string_view bytes) {
  constexpr size_t kShownBytes = 80;
  return "'" + printable(bytes.substr(0, kShownBytes)) +
         (bytes.size() > kShownBytes ? "...'" : "'");
}

std::string percent_encode(std::string_view bytes) {
  std::string out;
  for (const char byte : bytes) {
    if (byte > ' ' && byte < 0x7f && byte != '%') {
      out += byte;
    } else {
      append_hex(out, "%", byte);
    }
  }
  return out;
}

std::optional<std::string> percent_decode(std::string_view text) {
  std::string out;
  for (size_t at = 0; at < text.size(); ++at) {
    if (text[at] != '%') {
      out += text[at];
      continue;
    }
    const auto byte = parse_number<uint8_t>(text.substr(at + 1, 2), 16);
    at += 2;
    if (!byte || at >= text.size()) return std::nullopt;
    out += static_cast<char>(*byte);
  }
  return out;
}

}  // namespace larder::client
