#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

namespace larder::access {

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
  // After kAccepted: whose password it was, whoever the client asked to act as.
  virtual std::string user() const = 0;
};

// Decides who may log in. Thread-safe. Outlives its conversations, unless they may block.
class Authority {
 public:
  virtual ~Authority() = default;

  virtual bool accepts(std::string_view user, std::string_view password) const = 0;
  virtual std::unique_ptr<Conversation> converse() const = 0;
  // Whether its conversations may wait for something else, such as a directory server.
  virtual bool may_block() const { return false; }
  // Reads its file again. If that throws, the old users stay.
  virtual void reload() = 0;

  std::atomic<uint64_t> attempts{0};
  std::atomic<uint64_t> failures{0};
};

// For -Y and -S. Both throw std::runtime_error with the cause.
std::unique_ptr<Authority> open_password_file(const std::string& path);
std::unique_ptr<Authority> open_cyrus_sasl();

// What Cyrus adds, after an @, to the name of a user who gives no realm.
std::string usual_realm();

// For MEMCACHED_SASL_PWDB. Each check reads the file again, and logs a new fault. Not thread-safe.
using PasswordCheck = std::function<bool(std::string_view user, std::string_view password)>;
PasswordCheck open_live_password_file(const std::string& path);

}  // namespace larder::access
