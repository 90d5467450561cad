#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

namespace larder::access {

// Digests are all of one length, so comparing them tells nothing of a name's or password's.
using Digest = std::array<unsigned char, 32>;
Digest digest_of(std::string_view user, std::string_view password);

// What a login rests on, so that it can be checked again without the password.
struct Credential {
  enum class Keeper : uint8_t { kUnknown, kFile, kDatabase };

  std::string user;
  Keeper keeper = Keeper::kUnknown;
  Digest digest{};

  auto operator<=>(const Credential&) const = default;
};

// One client's SASL conversation. Used by one thread at a time.
class Conversation {
 public:
  enum class Verdict { kAccepted, kContinue, kRefused };

  virtual ~Conversation() = default;
  virtual std::string mechanisms() = 0;
  // `challenge` is for the client, with kContinue.
  virtual Verdict start(std::string_view mechanism, std::string_view data,
                        std::string& challenge) = 0;
  virtual Verdict step(std::string_view data, std::string& challenge) = 0;

  // Its user is the one whose password was tried, whoever the client asked to act as, or empty if
  // it did not come to that. The rest is set with kAccepted.
  const Credential& credential() const { return credential_; }

 protected:
  Credential credential_;
};

// Decides who may log in. Thread-safe. Outlives its conversations, unless they may block.
class Authority {
 public:
  virtual ~Authority() = default;

  virtual std::unique_ptr<Conversation> converse() const = 0;
  // Whether it may wait for something else, such as a directory server.
  virtual bool may_block() const { return false; }
  // Whether this is a name, and so fit for the log. A client may have sent anything in its place.
  virtual bool is_name(std::string_view user) const = 0;

  // Reads its file again. Throws for a fault; those whom the file plainly removes are gone anyway.
  virtual void reload() = 0;
  // Takes up what has changed without a reload, for `has_withdrawn`.
  virtual void catch_up() {}
  // Whether the user is known to be gone, or to have another password.
  virtual bool has_withdrawn(const Credential& credential) const = 0;
};

// For -Y and -S. Both throw std::runtime_error with the cause.
std::unique_ptr<Authority> open_password_file(const std::string& path);
std::unique_ptr<Authority> open_cyrus_sasl();

// What Cyrus adds, after an @, to the name of a user who gives no realm.
std::string usual_realm();

}  // namespace larder::access
