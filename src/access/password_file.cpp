// The authority of -Y.
#include <fmt/core.h>

#include <mutex>
#include <stdexcept>

#include "access/users.hpp"
#include "base/log.hpp"
#include "common/lines.hpp"

namespace larder::access {
namespace {

class PasswordFile final : public Authority {
 public:
  explicit PasswordFile(std::string path) : path_(std::move(path)) { PasswordFile::reload(); }

  std::unique_ptr<Conversation> converse() const override {
    return std::make_unique<PlainConversation>(*this);
  }

  bool is_name(std::string_view user) const override { return users()->name(user); }

  void reload() override {
    const SmallFile file = read_small_file(path_);
    if (file.error != 0) throw failure(file.fault());
    Users later(file.text);
    if (!later.fault().empty()) {
      Users left = *users();
      left.drop_absent_from(later);
      replace(std::move(left));
      throw failure(later.fault());
    }
    if (later.size() == 0) log::warning("nobody can log in: the auth file {} names no user", path_);
    replace(std::move(later));
  }

  bool has_withdrawn(const Credential& credential) const override {
    return !users()->contain(credential.digest);
  }

 private:
  // RFC 4616: the identity to act as, NUL, the user, NUL, the password.
  class PlainConversation final : public Conversation {
   public:
    explicit PlainConversation(const PasswordFile& file) : file_(file) {}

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
      credential_ = {std::string(user), Credential::Keeper::kFile,
                     digest_of(user, data.substr(second + 1))};
      return file_.users()->accept(credential_.digest) ? Verdict::kAccepted : Verdict::kRefused;
    }

   private:
    const PasswordFile& file_;
  };

  std::shared_ptr<const Users> users() const {
    const std::lock_guard lock(mutex_);
    return users_;
  }

  void replace(Users users) {
    const std::lock_guard lock(mutex_);
    users_ = std::make_shared<Users>(std::move(users));
  }

  std::runtime_error failure(std::string_view cause) const {
    return std::runtime_error(fmt::format("the auth file {}: {}", path_, cause));
  }

  const std::string path_;
  mutable std::mutex mutex_;
  std::shared_ptr<const Users> users_ = std::make_shared<Users>();
};

}  // namespace

std::unique_ptr<Authority> open_password_file(const std::string& path) {
  return std::make_unique<PasswordFile>(path);
}

}  // namespace larder::access
