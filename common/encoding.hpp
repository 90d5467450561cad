// Ways to carry a key of arbitrary bytes in a line of text.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <string>
#include <string_view>

namespace larder {

// Escapes every byte but letters, digits and -._~ as %XX. Calls put(c) for each character.
template <typename Put>
void percent_encode(std::string_view bytes, Put put) {
  constexpr std::string_view kHex = "0123456789ABCDEF";
  for (const char c : bytes) {
    const bool is_letter = (c | 0x20) >= 'a' && (c | 0x20) <= 'z';
    if ((c >= '0' && c <= '9') || is_letter || c == '-' || c == '.' || c == '_' || c == '~') {
      put(c);
    } else {
      put('%');
      put(kHex[static_cast<uint8_t>(c) >> 4]);
      put(kHex[c & 15]);
    }
  }
}

inline std::string percent_encode(std::string_view bytes) {
  std::string text;
  percent_encode(bytes, [&](char c) { text += c; });
  return text;
}

inline constexpr std::string_view kBase64Alphabet =
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

inline constexpr uint8_t kNotInAlphabet = 0xff;
inline constexpr auto kSextets = [] {
  std::array<uint8_t, 256> sextets{};
  sextets.fill(kNotInAlphabet);
  for (size_t i = 0; i < kBase64Alphabet.size(); ++i) {
    sextets[static_cast<uint8_t>(kBase64Alphabet[i])] = static_cast<uint8_t>(i);
  }
  return sextets;
}();

inline std::string base64_encode(std::string_view bytes) {
  std::string text;
  uint32_t bits = 0;
  int pending = 0;
  for (const char c : bytes) {
    bits = bits << 8 | static_cast<uint8_t>(c);
    for (pending += 8; pending >= 6; pending -= 6)
      text += kBase64Alphabet[bits >> (pending - 6) & 63];
  }
  if (pending > 0) text += kBase64Alphabet[bits << (6 - pending) & 63];
  text.append((4 - text.size() % 4) % 4, '=');
  return text;
}

// Writes at most text.size() * 3 / 4 bytes, and returns how many: 0 if `text` is not base64.
inline size_t base64_decode(std::string_view text, char* bytes) {
  if (text.size() % 4 != 0) return 0;
  for (int padding = 0; padding < 2 && text.ends_with('='); ++padding) text.remove_suffix(1);
  size_t written = 0;
  uint32_t bits = 0;
  int pending = 0;
  for (const char c : text) {
    const uint8_t sextet = kSextets[static_cast<uint8_t>(c)];
    if (sextet == kNotInAlphabet) return 0;
    bits = bits << 6 | sextet;
    pending += 6;
    if (pending >= 8) {
      pending -= 8;
      bytes[written++] = static_cast<char>(bits >> pending);
    }
  }
  return written;
}

// Whether the text protocol could name this key as it is.
inline bool is_plain_key(std::string_view key) {
  return std::ranges::none_of(key,
                              [](char c) { return static_cast<uint8_t>(c) <= ' ' || c == 127; });
}

}  // namespace larder
