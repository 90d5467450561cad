#include "access/grammar.hpp"

#include <fmt/core.h>
#include <openssl/asn1.h>

#include <algorithm>
#include <cctype>

#include "common/key_escapes.hpp"
#include "protocol/request.hpp"

namespace larder::access {
namespace {

// The spaces, invisible marks, and curled quotes and dashes that come with pasted text.
bool is_typographic(unsigned long code) {
  return (code >= 0x80 && code <= 0xA0) || code == 0xAD || (code >= 0x2000 && code <= 0x206F) ||
         code == 0x3000 || code == 0xFEFF;
}

bool is_letter(unsigned char byte) {
  return std::isalnum(byte) != 0 || byte == '_' || byte >= 0x80;
}

bool starts_with_letter(std::string_view text) {
  return !text.empty() && (is_letter(text[0]) || escaped_byte(text));
}

// Where `word` departs from a letter, and then letters and `marks`; npos if nowhere.
size_t find_misfit(std::string_view word, std::string_view marks) {
  if (!starts_with_letter(word)) return 0;
  const auto* const misfit = std::ranges::find_if(
      word, [&](char byte) { return !is_letter(byte) && marks.find(byte) == marks.npos; });
  return misfit == word.end() ? word.npos : misfit - word.begin();
}

// As in "quotes", <a placeholder>, %NAME%, $NAME, ${NAME} or $(command).
bool stands_for_another(std::string_view password) {
  constexpr std::string_view kOpeners = "\"'`<{%";
  constexpr std::string_view kClosers = "\"'`>}%";
  const size_t opener = kOpeners.find(password.front());
  return (opener != kOpeners.npos && password.back() == kClosers[opener]) ||
         password.find("${") != password.npos || password.find("$(") != password.npos ||
         (password.starts_with('$') &&
          password.find_first_not_of("ABCDEFGHIJKLMNOPQRSTUVWXYZ_0123456789", 1) == password.npos);
}

}  // namespace

void require_visible_text(const Line& line) {
  if (!line.is_plain_text()) throw Mistake(fmt::format("it {}", kNotPlainText));
  for (std::string_view rest = line.text; !rest.empty();) {
    unsigned long code = 0;
    const int bytes = UTF8_getc(reinterpret_cast<const unsigned char*>(rest.data()),
                                static_cast<int>(rest.size()), &code);
    if (bytes <= 0) throw Mistake(R"(it is not UTF-8; save it so, or write each byte as \xNN)");
    if (is_typographic(code)) {
      throw Mistake(fmt::format(
          R"(it has U+{:04X}, a typographic space or mark; type it again, or write its bytes as \xNN)",
          code));
    }
    rest.remove_prefix(bytes);
  }
}

std::string parse_user(std::string_view word) {
  if (find_misfit(word, R"(.-@+/\)") != word.npos) {
    throw Mistake(
        R"(a user's name is a letter or digit, then more of those and . - @ + / \. A comment )"
        R"(starts with #. If another character is meant, write it as \xNN)");
  }
  return unescape_key(word);
}

std::string parse_password(std::string_view text) {
  if (text.empty()) throw Mistake("the password is empty");
  if (stands_for_another(text)) {
    throw Mistake(
        R"(a password takes no quotes, brackets or variables. If they are part of it, write the )"
        R"(first as \xNN, such as \x22 for " or \x24 for $)");
  }
  for (size_t at = 0; at < text.size(); ++at) {
    const std::string_view rest = text.substr(at);
    const bool opens_remark =
        rest.starts_with("# ") || rest.starts_with("; ") || rest.starts_with("// ");
    if (opens_remark || text[at] == '\t' ||
        (text[at] == ' ' && !starts_with_letter(rest.substr(1)))) {
      throw Mistake(
          R"(a comment needs a line of its own. If this is all the password, write its spaces )"
          R"(as \x20, and its tabs as \x09)");
    }
  }
  return unescape_key(text);
}

std::string parse_prefix(std::string_view word) {
  // As in Django's :1:, a path, or a hash tag.
  const size_t lead = word.size() > 1 && word.find_first_of(":/.{") == 0 ? 1 : 0;
  if (const size_t at = find_misfit(word.substr(lead), R"(-.:/\|@=+~{})"); at != word.npos) {
    throw Mistake(fmt::format(
        R"({} is not a prefix. Prefixes are set apart by spaces, and are not patterns; they take no )"
        R"(quotes, and a comment needs a line of its own, after #. If the {} is meant, write \x{:02X})",
        word, word[lead + at], static_cast<uint8_t>(word[lead + at])));
  }
  std::string prefix = unescape_key(word);
  if (prefix.size() > protocol::kMaxKeyBytes) throw Mistake("a prefix is longer than any key");
  return prefix;
}

}  // namespace larder::access
