#include "options/command_line.hpp"

#include <regex.h>

namespace larder::options {

std::optional<std::string_view> find_pattern(const std::string& pattern, std::string_view text) {
  regex_t compiled;
  if (regcomp(&compiled, pattern.c_str(), REG_EXTENDED | REG_ICASE) != 0) {
    throw std::logic_error("bad pattern " + pattern);
  }
  regmatch_t match;
  const bool is_found = regexec(&compiled, std::string(text).c_str(), 1, &match, 0) == 0;
  regfree(&compiled);
  if (!is_found) return std::nullopt;
  return text.substr(match.rm_so, match.rm_eo - match.rm_so);
}

// Only the engine knows where a password ends, so this hides too much rather than too little.
std::string hide_passwords(std::string_view text) {
  std::string shown(text);
  if (const auto name = find_pattern("(pass(word|wd|phrase)?|pwd|secret|token|auth|credentials|"
                                     "(api|access|secret)[-_]?key)[ \t]*=",
                                     text)) {
    shown = std::string(text.data(), name->end()) + "***";
  }
  if (const auto login = find_pattern("://[^:]*:.*@", shown)) {
    const size_t colon = login->find(':', 1);
    shown.replace(login->data() - shown.data() + colon, login->size() - colon, ":***@");
  }
  return shown;
}

}  // namespace larder::options
