#include "base/encoding.hpp"

#include <algorithm>
#include <array>
#include <cstdint>

namespace larder {
namespace {

constexpr uint8_t kNotInAlphabet = 0xff;
constexpr auto kSextets = [] {
  std::array<uint8_t, 256> sextets{};
  sextets.fill(kNotInAlphabet);
  for (size_t i = 0; i < kBase64Alphabet.size(); ++i) {
    sextets[static_cast<uint8_t>(kBase64Alphabet[i])] = static_cast<uint8_t>(i);
  }
  return sextets;
}();

}  // namespace

std::string percent_encode(std::string_view bytes) {
  std::string text;
  percent_encode(bytes, [&](char c) { text += c; });
  return text;
}

size_t base64_decode(std::string_view text, char* bytes) {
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

bool is_plain_key(std::string_view key) {
  return std::ranges::none_of(key,
                              [](char c) { return static_cast<uint8_t>(c) <= ' ' || c == 127; });
}

}  // namespace larder
