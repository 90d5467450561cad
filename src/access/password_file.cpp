// A file of user:password lines.
#include <fmt/core.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <array>
#include <mutex>
#include <stdexcept>
#include <system_error>
#include <vector>

#include "access/authority.hpp"
#include "access/text_file.hpp"
#include "base/log.hpp"
#include "common/text.hpp"

namespace larder::access {
namespace {

// Digests are all of one length, so comparing them tells nothing of a name's or password's.
using Digest = std::array<unsigned char, SHA256_DIGEST_LENGTH>;

Digest digest_of(std::string_view user, std::string_view password) {
  const std::string text = fmt::format("{}:{}{}", user.size(), user, password);
  Digest digest{};
  SHA256(reinterpret_cast<const unsigned char*>(text.data()), text.size(), digest.data());
  return digest;
}

// Takes the same time whichever matches, and whether any does.
bool is_among(const Digest& offered, const std::vector<Digest>& digests) {
  unsigned matches = 0;
  for (const Digest& known : digests) {
    matches |=
        static_cast<unsigned>(CRYPTO_memcmp(known.data(), offered.data(), known.size()) == 0);
  }
  return matches != 0;
}

struct Users {
  std::vector<Digest> digests;
  std::vector<Digest> names;
  std::string first_fault;  // never quotes a line, which may hold a password

  bool contain(std::string_view user, std::string_view password) const {
    return is_among(digest_of(user, password), digests);
  }
  bool name(std::string_view user) const { return is_among(digest_of(user, {}), names); }
};

Users parse_users(std::string_view text) {
  if (text.find('\0') != std::string_view::npos) {
    return {.first_fault = std::string(kHasNulBytes)};
  }
  Users users;
  for (const auto& [number, line] : lines_of(text)) {
    const size_t colon = line.find(':');
    if (colon != std::string_view::npos && colon != 0 && colon + 1 != line.size()) {
      const std::string_view user = trimmed(line.substr(0, colon));
      users.digests.push_back(digest_of(user, trimmed(line.substr(colon + 1))));
      users.names.push_back(digest_of(user, {}));
    } else if (users.first_fault.empty()) {
      users.first_fault = fmt::format("line {} is not of the form user:password", number);
    }
  }
  if (users.digests.empty() && users.first_fault.empty()) users.first_fault = "it names no user";
  return users;
}

// RFC 4616: the identity to act as, NUL, the user, NUL, the password.
class PlainConversation final : public Conversation {
 public:
  explicit PlainConversation(const Authority& authority) : authority_(authority) {}

  std::string mechanisms() override { return "PLAIN"; }

  Verdict start(std::string_view mechanism, std::string_view data,
                std::string& challenge) override {
    if (mechanism != "PLAIN") return Verdict::kRefused;
    return data.empty() ? Verdict::kContinue : step(data, challenge);
  }

  Verdict step(std::string_view data, std::string& /*challenge*/) override {
    const size_t first = data.find('\0');
    const size_t second = data.find('\0', first + 1);
    if (second == std::string_view::npos) return Verdict::kRefused;
    user_ = data.substr(first + 1, second - first - 1);
    return authority_.accepts(user_, data.substr(second + 1)) ? Verdict::kAccepted
                                                              : Verdict::kRefused;
  }

  std::string user() const override { return user_; }

 private:
  const Authority& authority_;
  std::string user_;
};

class PasswordFile final : public Authority {
 public:
  explicit PasswordFile(std::string path) : path_(std::move(path)) { PasswordFile::reload(); }

  bool accepts(std::string_view user, std::string_view password) const override {
    const std::lock_guard lock(mutex_);
    return users_.contain(user, password);
  }

  std::unique_ptr<Conversation> converse() const override {
    return std::make_unique<PlainConversation>(*this);
  }

  void reload() override {
    try {
      const std::string text = read_small_file(path_);
      Users users = parse_users(text);
      const std::lock_guard lock(mutex_);
      // memcached starts on an empty file too, for a SIGHUP to follow.
      if (text.empty() && users_.digests.empty()) {
        return log::warning("nobody can log in: the auth file {} is empty", path_);
      }
      if (!users.first_fault.empty()) throw std::runtime_error(users.first_fault);
      if (!is_utf8(text)) log::warning("the auth file {}: {}", path_, kNotUtf8);
      users_ = std::move(users);
    } catch (const std::exception& error) {
      throw std::runtime_error(fmt::format("the auth file {}: {}", path_, error.what()));
    }
  }

 private:
  const std::string path_;
  mutable std::mutex mutex_;
  Users users_;
};

// As in memcached, a fault in this file stops neither the server nor the file's other users.
class LivePasswordFile {
 public:
  explicit LivePasswordFile(std::string path) : path_(std::move(path)) { read_again(); }

  bool operator()(std::string_view user, std::string_view password) {
    read_again();
    // Cyrus adds the host's name to a user who gave no realm. An entry need not have one, but
    // must not then open the way to the rights of a namesake who has.
    const std::string bare(user.substr(0, user.rfind('@')));
    const bool is_namesake = users_.name(user) && user != bare + '@' + usual_realm();
    const bool with_realm = users_.contain(user, password);
    const bool without_realm = users_.contain(bare, password);
    return with_realm || (without_realm && !is_namesake);
  }

 private:
  void read_again() {
    const std::string known_fault = users_.first_fault;
    try {
      const std::string text = read_small_file(path_);
      users_ = parse_users(text);
      if (users_.first_fault.empty() && !is_utf8(text)) users_.first_fault = kNotUtf8;
    } catch (const std::exception& error) {
      // A file that is root's alone can be read only before -u takes effect.
      const auto* failed_call = dynamic_cast<const std::system_error*>(&error);
      if (failed_call == nullptr || failed_call->code().value() != EACCES) users_.digests.clear();
      users_.first_fault = error.what();
    }
    if (users_.first_fault.empty() || users_.first_fault == known_fault) return;
    log::warning("MEMCACHED_SASL_PWDB {}: {}; going on with {} users", path_, users_.first_fault,
                 users_.digests.size());
  }

  std::string path_;
  Users users_;
};

}  // namespace

std::unique_ptr<Authority> open_password_file(const std::string& path) {
  return std::make_unique<PasswordFile>(path);
}

PasswordCheck open_live_password_file(const std::string& path) {
  return LivePasswordFile(path);
}

}  // namespace larder::access
