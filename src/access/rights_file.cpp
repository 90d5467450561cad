#include "access/rights_file.hpp"

#include <fmt/core.h>

#include <cctype>
#include <stdexcept>

#include "access/text_file.hpp"
#include "base/log.hpp"
#include "common/encoding.hpp"
#include "common/key_escapes.hpp"
#include "protocol/request.hpp"
#include "protocol/words.hpp"

namespace larder::access {
namespace {

using Mistake = std::runtime_error;

std::string_view without_realm(std::string_view user, std::string_view realm) {
  const size_t at = user.rfind('@');
  const bool has_it =
      !realm.empty() && at != std::string_view::npos && user.substr(at + 1) == realm;
  return has_it ? user.substr(0, at) : user;
}

// Text that was pasted from a web page has no-break spaces.
std::string with_plain_spaces(std::string_view line) {
  constexpr std::string_view kNoBreakSpace = "\xC2\xA0";
  std::string plain(line);
  for (size_t at = 0; (at = plain.find(kNoBreakSpace, at)) != std::string::npos;) {
    plain.replace(at, kNoBreakSpace.size(), " ");
  }
  std::ranges::replace(plain, '\t', ' ');
  return plain;
}

Role role_named(std::string_view word) {
  std::string name(word);
  for (char& letter : name) letter = static_cast<char>(std::tolower(static_cast<uint8_t>(letter)));
  if (name == "read") return Role::kRead;
  if (name == "write") return Role::kWrite;
  return name == "admin" ? Role::kAdmin : Role::kNone;
}

// What looks like a role, a comment, a pattern or a list would otherwise pass for a prefix.
std::string parse_prefix(std::string_view word) {
  if (role_named(word) != Role::kNone) {
    throw Mistake(fmt::format(
        R"({} is a role, and each includes the lesser ones; for a prefix, write \x{:02X}{})", word,
        static_cast<uint8_t>(word[0]), word.substr(1)));
  }
  if (word.starts_with('#')) {
    throw Mistake(R"(a comment needs a line of its own; if the # starts a prefix, write \x23)");
  }
  if (word.ends_with('*')) {
    throw Mistake(R"(a prefix is not a pattern: leave out the *, or write it as \x2A)");
  }
  if (word.find(',') != std::string_view::npos) {
    throw Mistake(R"(put spaces between prefixes; if the comma is part of one, write \x2C)");
  }
  if (word.starts_with('"') || word.starts_with('\'')) {
    throw Mistake(
        R"(a prefix takes no quotes; write a space as \x20, and a quote as \x22 or \x27)");
  }
  std::string prefix = unescape_key(word);
  if (prefix.size() > protocol::kMaxKeyBytes) throw Mistake("a prefix is longer than any key");
  return prefix;
}

Grant parse_grant(protocol::Words words) {
  Grant grant{role_named(words.next())};
  // The line is not quoted: if this is the auth file by mistake, it holds a password.
  if (grant.role == Role::kNone) {
    throw Mistake("it is not of the form USER read|write|admin [PREFIX...]");
  }
  std::vector<std::string> prefixes;
  while (!words.empty()) prefixes.push_back(parse_prefix(words.next()));
  std::ranges::sort(prefixes);
  for (std::string& prefix : prefixes) {
    if (grant.prefixes.empty() || !prefix.starts_with(grant.prefixes.back())) {
      grant.prefixes.push_back(std::move(prefix));
    }
  }
  return grant;
}

RightsFile::Grants parse_grants(std::string_view text, std::string_view realm) {
  if (text.find('\0') != std::string_view::npos) throw Mistake(std::string(access::kHasNulBytes));
  RightsFile::Grants grants;
  for (const auto& [number, written] : access::lines_of(text)) {
    const std::string line = with_plain_spaces(written);
    protocol::Words words(line);
    if (words.empty() || words.rest().starts_with('#')) continue;
    try {
      const std::string name = unescape_key(words.next());
      const std::string_view user = without_realm(name, realm);
      if (!grants.emplace(user, std::make_shared<Grant>(parse_grant(words))).second) {
        throw Mistake(fmt::format("{} has an earlier line too", percent_encode(user)));
      }
    } catch (const Mistake& mistake) {
      throw Mistake(fmt::format("line {}: {}", number, mistake.what()));
    }
  }
  return grants;
}

}  // namespace

RightsFile::RightsFile(std::string path, std::string usual_realm)
    : path_(std::move(path)), usual_realm_(std::move(usual_realm)) {
  reload();
}

void RightsFile::reload() {
  try {
    const std::string text = access::read_small_file(path_);
    Grants grants = parse_grants(text, usual_realm_);
    if (grants.empty()) log::warning("nobody has rights: the rights file {} names no user", path_);
    if (!access::is_utf8(text)) log::warning("the rights file {}: {}", path_, access::kNotUtf8);
    std::vector<std::string> prefixes;
    for (const auto& [user, grant] : grants) {
      prefixes.insert(prefixes.end(), grant->prefixes.begin(), grant->prefixes.end());
    }
    std::ranges::sort(prefixes);
    const std::lock_guard lock(mutex_);
    grants_ = std::move(grants);
    prefixes_ = std::move(prefixes);
    edition_.fetch_add(1, std::memory_order_release);
  } catch (const std::exception& error) {
    throw std::runtime_error(fmt::format("the rights file {}: {}", path_, error.what()));
  }
}

std::shared_ptr<const Grant> RightsFile::grant_of(std::string_view user) const {
  const std::lock_guard lock(mutex_);
  const auto found = grants_.find(without_realm(user, usual_realm_));
  return found != grants_.end() ? found->second : std::make_shared<Grant>();
}

uint64_t RightsFile::tenant_of(std::string_view key) const {
  const std::lock_guard lock(mutex_);
  while (true) {
    const auto after = std::upper_bound(prefixes_.begin(), prefixes_.end(), key);
    if (after == prefixes_.begin()) return 0;
    const std::string_view nearest = after[-1];
    if (key.starts_with(nearest))
      return std::max<uint64_t>(std::hash<std::string_view>()(nearest), 1);
    key = {key.begin(), std::ranges::mismatch(key, nearest).in1};
  }
}

}  // namespace larder::access
