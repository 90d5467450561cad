#include "options/command_line.hpp"

#include <algorithm>
#include <array>
#include <cctype>

#include "options/settings_text.hpp"

namespace larder::options {
namespace {

constexpr std::string_view kHidden = "***";

std::string shell_word(std::string_view text) {
  const bool is_plain = !text.empty() && std::ranges::all_of(text, [](unsigned char c) {
    return std::isalnum(c) != 0 || std::string_view("-_./:=,@%+").find(c) != kNowhere;
  });
  if (is_plain) return std::string(text);
  std::string quoted = "'";
  for (const char c : text) quoted += c == '\'' ? "'\\''" : std::string(1, c);
  return quoted + "'";
}

bool names_secret(std::string_view name) {
  constexpr auto kEndings = std::to_array<std::string_view>(
      {"pass", "password", "passwd", "passphrase", "pwd", "secret", "token", "apikey", "accesskey",
       "secretkey", "auth", "credentials"});
  return std::ranges::any_of(kEndings, [plain = plain_name(name)](std::string_view ending) {
    return plain.ends_with(ending);
  });
}

// Up to the last @, since people leave @, / and ; in passwords unescaped.
void hide_in_url(std::string& text) {
  const size_t scheme_end = text.find("://");
  if (scheme_end == kNowhere) return;
  const size_t colon = text.find(':', scheme_end + 1);
  const size_t at_sign = text.rfind('@');
  if (at_sign != kNowhere && colon < at_sign) text.replace(colon + 1, at_sign - colon - 1, kHidden);
}

// It ends with its setting, or at the next parameter of a URL or keyword of libpq.
size_t secret_bytes(std::string_view rest, bool is_in_url) {
  rest = split_settings(rest).front();
  if (is_in_url) return std::min(rest.find('&'), rest.size());
  if (rest.find_first_of("'\"\\") != kNowhere) return rest.size();
  for (const Joint joint : find_joints(rest)) {
    if (rest[joint.begin] == ' ' && joint.begin != 0) return joint.begin;
  }
  return rest.size();
}

}  // namespace

std::string hide_passwords(std::string_view given) {
  std::string text(given);
  for (size_t equals = text.find('='); equals != kNowhere; equals = text.find('=', equals + 1)) {
    const std::string_view name = name_before(text, equals);
    if (!names_secret(name)) continue;
    const auto start = static_cast<size_t>(name.data() - text.data());
    const bool is_in_url = start > 0 && (text[start - 1] == '?' || text[start - 1] == '&');
    text.replace(equals + 1, secret_bytes(std::string_view(text).substr(equals + 1), is_in_url),
                 kHidden);
  }
  hide_in_url(text);
  return text;
}

void CommandLine::offer_instead(const std::string& cause) const {
  std::string line = shell_word(program);
  for (const Word& word : words) {
    if (!word.flag.empty()) line += " " + word.flag;
    if (word.value) line += " " + shell_word(hide_passwords(*word.value));
  }
  throw UsageError(cause + "\nDid you mean:\n  " + line);
}

}  // namespace larder::options
