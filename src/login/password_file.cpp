// A file of user:password lines.
#include <fcntl.h>
#include <fmt/core.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <array>
#include <bit>
#include <mutex>
#include <stdexcept>
#include <vector>

#include "base/file_descriptor.hpp"
#include "base/log.hpp"
#include "base/text.hpp"
#include "login/authority.hpp"

namespace larder::login {
namespace {

constexpr size_t kMaxFileBytes = 1 << 20;

// Digests are all of one length, so comparing them tells nothing of a name's or password's.
using Digest = std::array<unsigned char, SHA256_DIGEST_LENGTH>;

Digest digest_of(std::string_view user, std::string_view password) {
  const std::string text = fmt::format("{}:{}{}", user.size(), user, password);
  Digest digest{};
  SHA256(reinterpret_cast<const unsigned char*>(text.data()), text.size(), digest.data());
  return digest;
}

std::string read_small_file(const std::string& path) {
  const FileDescriptor file(checked(open(path.c_str(), O_RDONLY | O_CLOEXEC), "cannot open it"));
  std::string text;
  std::array<char, 4096> piece{};
  while (const int bytes = checked(static_cast<int>(read(file.get(), piece.data(), piece.size())),
                                   "cannot read it")) {
    text.append(piece.data(), bytes);
    if (text.size() > kMaxFileBytes) throw std::runtime_error("it is larger than 1 MiB");
  }
  return text;
}

// Passwords are compared as bytes, so this is only worth a warning.
constexpr std::string_view kNotUtf8 =
    "it is not UTF-8, so clients may send its accents differently";

bool is_utf8(std::string_view text) {
  int owed = 0;
  for (const unsigned char byte : text) {
    const int ones = std::countl_one(byte);
    if ((ones == 1) != (owed > 0)) return false;
    owed = ones == 1 ? owed - 1 : std::max(ones - 1, 0);
  }
  return owed == 0;
}

struct Users {
  std::vector<Digest> digests;
  std::string first_fault;  // never quotes a line, which may hold a password

  // Takes the same time whichever user matches, and whether any does.
  bool contain(std::string_view user, std::string_view password) const {
    const Digest offered = digest_of(user, password);
    unsigned matches = 0;
    for (const Digest& known : digests) {
      matches |=
          static_cast<unsigned>(CRYPTO_memcmp(known.data(), offered.data(), known.size()) == 0);
    }
    return matches != 0;
  }
};

Users parse_users(std::string_view text) {
  if (text.find('\0') != std::string_view::npos) {
    return {.first_fault = "it has NUL bytes, as UTF-16 does; save it as UTF-8"};
  }
  Users users;
  for (size_t number = 1; !text.empty(); ++number) {
    std::string_view line = text.substr(0, text.find_first_of("\r\n"));
    text.remove_prefix(line.size());
    text.remove_prefix(text.starts_with("\r\n") ? 2 : std::min<size_t>(text.size(), 1));
    if (line.starts_with("\xEF\xBB\xBF")) line.remove_prefix(3);
    line = trimmed(line);
    if (line.empty() || line.starts_with('#')) continue;
    const size_t colon = line.find(':');
    if (colon != std::string_view::npos && colon != 0 && colon + 1 != line.size()) {
      users.digests.push_back(
          digest_of(trimmed(line.substr(0, colon)), trimmed(line.substr(colon + 1))));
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
    const std::string_view user = data.substr(first + 1, second - first - 1);
    return authority_.accepts(user, data.substr(second + 1)) ? Verdict::kAccepted
                                                             : Verdict::kRefused;
  }

 private:
  const Authority& authority_;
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
    // Cyrus adds the host's name to a user who gave no realm. An entry need not have one.
    const bool with_realm = users_.contain(user, password);
    const bool without_realm = users_.contain(user.substr(0, user.rfind('@')), password);
    return with_realm || without_realm;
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

}  // namespace larder::login
