// A file of user:password lines.
#include <fcntl.h>
#include <fmt/core.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <array>
#include <mutex>
#include <stdexcept>
#include <vector>

#include "base/file_descriptor.hpp"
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

// No message quotes a line: it may hold a password.
std::vector<Digest> parse_users(std::string_view text) {
  if (text.find('\0') != std::string_view::npos) {
    throw std::runtime_error("it has NUL bytes, as UTF-16 does; save it as UTF-8");
  }
  std::vector<Digest> users;
  for (size_t number = 1; !text.empty(); ++number) {
    std::string_view line = text.substr(0, text.find_first_of("\r\n"));
    text.remove_prefix(line.size());
    text.remove_prefix(text.starts_with("\r\n") ? 2 : std::min<size_t>(text.size(), 1));
    if (line.starts_with("\xEF\xBB\xBF")) line.remove_prefix(3);
    line = trimmed(line);
    if (line.empty() || line.starts_with('#')) continue;
    const size_t colon = line.find(':');
    if (colon == std::string_view::npos || colon == 0 || colon + 1 == line.size()) {
      throw std::runtime_error(fmt::format("line {} is not of the form user:password", number));
    }
    users.push_back(digest_of(trimmed(line.substr(0, colon)), trimmed(line.substr(colon + 1))));
  }
  if (users.empty()) throw std::runtime_error("it names no user");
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

  // Takes the same time whichever user matches, and whether any does.
  bool accepts(std::string_view user, std::string_view password) const override {
    const Digest offered = digest_of(user, password);
    const std::lock_guard lock(mutex_);
    unsigned matches = 0;
    for (const Digest& known : users_) {
      matches |=
          static_cast<unsigned>(CRYPTO_memcmp(known.data(), offered.data(), known.size()) == 0);
    }
    return matches != 0;
  }

  std::unique_ptr<Conversation> converse() const override {
    return std::make_unique<PlainConversation>(*this);
  }

  void reload() override {
    try {
      std::vector<Digest> users = parse_users(read_small_file(path_));
      const std::lock_guard lock(mutex_);
      users_.swap(users);
    } catch (const std::exception& error) {
      throw std::runtime_error(fmt::format("the auth file {}: {}", path_, error.what()));
    }
  }

 private:
  const std::string path_;
  mutable std::mutex mutex_;
  std::vector<Digest> users_;
};

}  // namespace

std::unique_ptr<Authority> open_password_file(const std::string& path) {
  return std::make_unique<PasswordFile>(path);
}

}  // namespace larder::login
