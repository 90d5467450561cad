#include "access/rights_file.hpp"

#include <fmt/core.h>
#include <xxhash.h>

#include <set>
#include <stdexcept>

#include "access/grammar.hpp"
#include "base/log.hpp"
#include "common/encoding.hpp"
#include "common/key_escapes.hpp"
#include "protocol/words.hpp"

namespace larder::access {
namespace {

std::string_view without_realm(std::string_view user, std::string_view realm) {
  const size_t at = user.rfind('@');
  const bool has_it =
      !realm.empty() && at != std::string_view::npos && user.substr(at + 1) == realm;
  return has_it ? user.substr(0, at) : user;
}

Role role_named(std::string_view word) {
  const std::string name = lower_case(word);
  if (name == "read") return Role::kRead;
  if (name == "write") return Role::kWrite;
  return name == "admin" ? Role::kAdmin : Role::kNone;
}

std::shared_ptr<const Grant> make_grant(Role role, std::vector<std::string> prefixes) {
  auto grant = std::make_shared<Grant>(Grant{role});
  std::ranges::sort(prefixes);
  for (std::string& prefix : prefixes) {
    if (grant->prefixes.empty() || !prefix.starts_with(grant->prefixes.back())) {
      grant->prefixes.push_back(std::move(prefix));
    }
  }
  return grant;
}

std::shared_ptr<const Grant> parse_grant(Role role, protocol::Words words) {
  std::vector<std::string> prefixes;
  while (!words.empty()) {
    const std::string_view word = words.next();
    if (role_named(word) != Role::kNone) {
      throw Mistake(fmt::format(
          R"({} is a role, and each includes the lesser ones; for a prefix, write \x{:02X}{})",
          word, static_cast<uint8_t>(word[0]), word.substr(1)));
    }
    prefixes.push_back(parse_prefix(word));
  }
  return make_grant(role, std::move(prefixes));
}

// What both allow.
std::shared_ptr<const Grant> overlap_of(const Grant& one, const Grant& other) {
  std::vector<std::string> prefixes;
  std::ranges::copy_if(one.prefixes, std::back_inserter(prefixes),
                       [&](const std::string& prefix) { return other.reaches(prefix); });
  std::ranges::copy_if(other.prefixes, std::back_inserter(prefixes),
                       [&](const std::string& prefix) { return one.reaches(prefix); });
  const bool are_apart = prefixes.empty() && !one.prefixes.empty();
  return make_grant(are_apart ? Role::kNone : std::min(one.role, other.role), std::move(prefixes));
}

// What the file says.
struct Edition {
  Edition(std::string_view text, std::string_view realm);

  // Of `earlier`, what this faulty edition is not sure to take away.
  RightsFile::Grants remains_of(RightsFile::Grants earlier) const;

  RightsFile::Grants grants;
  std::set<std::string, std::less<>> misspelt;  // the names that start the lines with a mistake
  bool looks_like_rights = false;               // some line has a role
  std::string fault;                            // the first
};

Edition::Edition(std::string_view text, std::string_view realm) {
  for (const Line& line : lines_of(text)) {
    if (line.is_comment() && line.is_plain_text()) continue;
    std::string spaced(line.text);
    std::ranges::replace(spaced, '\t', ' ');
    protocol::Words words(spaced);
    const std::string_view name = words.next();
    const Role role = role_named(words.next());
    looks_like_rights |= role != Role::kNone;
    try {
      require_visible_text(line);
      // The line is not quoted: if this is the auth file by mistake, it holds a password.
      if (role == Role::kNone)
        throw Mistake("it is not of the form USER read|write|admin [PREFIX...]");
      const std::string user(without_realm(parse_user(name), realm));
      if (!grants.emplace(user, parse_grant(role, words)).second) {
        throw Mistake(fmt::format("{} has an earlier line too", percent_encode(user)));
      }
    } catch (const Mistake& mistake) {
      misspelt.emplace(without_realm(unescape_key(name), realm));
      if (fault.empty()) fault = fmt::format("line {}: {}", line.number, mistake.what());
    }
  }
}

RightsFile::Grants Edition::remains_of(RightsFile::Grants earlier) const {
  if (!looks_like_rights) return earlier;
  for (auto& [user, grant] : earlier) {
    if (misspelt.contains(user)) continue;
    const auto later = grants.find(user);
    grant = overlap_of(*grant, later != grants.end() ? *later->second : Grant());
  }
  return earlier;
}

}  // namespace

RightsFile::RightsFile(std::string path, std::string usual_realm)
    : path_(std::move(path)), usual_realm_(std::move(usual_realm)) {
  reload();
}

void RightsFile::reload() {
  const auto failure = [&](std::string_view cause) {
    return std::runtime_error(fmt::format("the rights file {}: {}", path_, cause));
  };
  const SmallFile file = read_small_file(path_);
  if (file.error != 0) throw failure(file.fault());
  Edition later(file.text, usual_realm_);
  if (!later.fault.empty()) {
    replace(later.remains_of(grants_));
    throw failure(later.fault);
  }
  if (later.grants.empty())
    log::warning("nobody has rights: the rights file {} names no user", path_);
  replace(std::move(later.grants));
}

void RightsFile::replace(Grants grants) {
  std::vector<std::string> prefixes;
  for (const auto& [user, grant] : grants) {
    prefixes.insert(prefixes.end(), grant->prefixes.begin(), grant->prefixes.end());
  }
  std::ranges::sort(prefixes);
  const std::lock_guard lock(mutex_);
  grants_ = std::move(grants);
  prefixes_ = std::move(prefixes);
  edition_.fetch_add(1, std::memory_order_release);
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
      return std::max<uint64_t>(XXH3_64bits(nearest.data(), nearest.size()), 1);
    key = {key.begin(), std::ranges::mismatch(key, nearest).in1};
  }
}

}  // namespace larder::access
