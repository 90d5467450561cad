#include "options/settings_text.hpp"

#include <cctype>

#include "common/text.hpp"

namespace larder::options {
namespace {

bool is_name_character(unsigned char c) {
  return std::isalnum(c) != 0 || c == '_' || c == '-' || c == '.';
}

}  // namespace

std::vector<std::string_view> split_settings(std::string_view text) {
  std::vector<std::string_view> settings;
  size_t start = 0;
  for (size_t at = 0; at < text.size(); ++at) {
    if (text[at] != ';' || (at > 0 && text[at - 1] == '\\')) continue;
    settings.push_back(text.substr(start, at - start));
    start = at + 1;
  }
  settings.push_back(text.substr(start));
  return settings;
}

std::string_view name_before(std::string_view text, size_t equals) {
  text = text.substr(0, equals);
  text = text.substr(0, text.find_last_not_of(" \t") + 1);
  size_t start = text.size();
  while (start > 0 && is_name_character(text[start - 1])) --start;
  return text.substr(start);
}

std::string_view name_of(std::string_view setting) {
  const size_t equals = setting.find('=');
  if (equals == kNowhere) return {};
  const std::string_view name = name_before(setting, equals);
  return name == trimmed(setting.substr(0, equals)) ? name : "";
}

std::string plain_name(std::string_view name) {
  std::string plain;
  for (const unsigned char c : name) {
    if (c != '_' && c != '-') plain += static_cast<char>(std::tolower(c));
  }
  return plain;
}

std::string with_setting(std::string_view text, std::string_view name, std::string_view value) {
  std::string setting = std::string(name) + "=";
  for (const char c : value) setting.append(c == ';' ? "\\" : "") += c;
  // The spaces keep a backslash at the end of a value from escaping the semicolon.
  if (value.ends_with('\\')) setting += ' ';
  for (const std::string_view old : split_settings(text)) {
    if (name_of(old) != name) continue;
    return std::string(text).replace(old.data() - text.data(), old.size(), setting);
  }
  return trimmed(text).empty() ? setting : std::string(text) + " ;" + setting;
}

std::vector<Joint> find_joints(std::string_view text) {
  constexpr std::string_view kSeparators = ", \t\r\n&:|";
  std::vector<Joint> joints;
  for (size_t equals = text.find('='); equals != kNowhere; equals = text.find('=', equals + 1)) {
    const std::string_view name = name_before(text, equals);
    if (name.empty()) continue;
    const std::string_view before(text.data(), name.data());
    std::string_view value = before.substr(0, before.find_last_not_of(kSeparators) + 1);
    if (value.ends_with("\\;")) value.remove_suffix(2);
    if (value.empty() || value.size() == before.size() || value.ends_with(';')) continue;
    joints.push_back({value.size(), before.size()});
  }
  return joints;
}

std::string_view unquoted(std::string_view text) {
  for (const std::string_view quote : {"'", "\"", "\u2018", "\u2019", "\u201c", "\u201d"}) {
    if (text.starts_with(quote)) text.remove_prefix(quote.size());
    if (text.ends_with(quote)) text.remove_suffix(quote.size());
  }
  return text;
}

}  // namespace larder::options
