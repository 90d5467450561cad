#include "access/users.hpp"

#include <fmt/core.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <algorithm>

#include "access/grammar.hpp"
#include "common/key_escapes.hpp"

namespace larder::access {

Digest digest_of(std::string_view user, std::string_view password) {
  const std::string text = fmt::format("{}:{}{}", user.size(), user, password);
  Digest digest{};
  SHA256(reinterpret_cast<const unsigned char*>(text.data()), text.size(), digest.data());
  return digest;
}

Users::Users(std::string_view text) {
  for (const Line& line : lines_of(text)) {
    if (line.is_comment() && line.is_plain_text()) continue;
    const size_t colon = line.text.find(':');
    looks_like_logins_ |= colon != line.text.npos && line.is_plain_text();
    try {
      require_visible_text(line);
      if (colon == line.text.npos) throw Mistake("it is not of the form user:password");
      const std::string user = parse_user(trimmed(line.text.substr(0, colon)));
      const std::string password = parse_password(trimmed(line.text.substr(colon + 1)));
      entries_.push_back({digest_of(user, password), digest_of(user, {})});
    } catch (const Mistake& mistake) {
      const std::string_view start = line.text.substr(0, line.text.find_first_of(": \t"));
      misspelt_.push_back(digest_of(unescape_key(start), {}));
      if (fault_.empty()) fault_ = fmt::format("line {}: {}", line.number, mistake.what());
    }
  }
  std::ranges::sort(entries_, {}, &Entry::login);
  std::ranges::sort(misspelt_);
}

bool Users::contain(const Digest& login) const {
  return std::ranges::binary_search(entries_, login, {}, &Entry::login);
}

void Users::drop_absent_from(const Users& later) {
  if (!later.looks_like_logins_) return;
  std::erase_if(entries_, [&](const Entry& entry) {
    return !later.contain(entry.login) && !std::ranges::binary_search(later.misspelt_, entry.name);
  });
}

bool Users::has(Digest Entry::* member, const Digest& offered) const {
  unsigned matches = 0;
  for (const Entry& entry : entries_) {
    matches |= static_cast<unsigned>(
        CRYPTO_memcmp((entry.*member).data(), offered.data(), offered.size()) == 0);
  }
  return matches != 0;
}

}  // namespace larder::access
