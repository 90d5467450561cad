// How people write a key's awkward bytes: \xNN, in capitals. Any other backslash is itself, so that
// a key such as App\Models\User needs no escapes.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace larder {

// The byte whose escape starts `text`, if one does.
inline std::optional<char> escaped_byte(std::string_view text) {
  constexpr std::string_view kDigits = "0123456789ABCDEF";
  if (text.size() < 4 || !text.starts_with("\\x")) return std::nullopt;
  const size_t high = kDigits.find(text[2]);
  const size_t low = kDigits.find(text[3]);
  if (high == std::string_view::npos || low == std::string_view::npos) return std::nullopt;
  return static_cast<char>(high << 4 | low);
}

inline std::string unescape_key(std::string_view text) {
  std::string key;
  while (!text.empty()) {
    const std::optional<char> byte = escaped_byte(text);
    key += byte.value_or(text.front());
    text.remove_prefix(byte ? 4 : 1);
  }
  return key;
}

}  // namespace larder
