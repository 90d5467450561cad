#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <set>

#include "access/authority.hpp"
#include "access/throttle.hpp"
#include "kit/pace.hpp"

namespace larder::access {

// Who has logged in, and who has failed to. A login lasts only while the authority stands by it.
// Thread-safe, but for `reload` and `review`, which are for one thread, and may block.
class Logins {
 public:
  // One connection's login. It must end before the socket is closed.
  class Pass {
   public:
    Pass(Logins& logins, Credential credential, int socket);
    Pass(const Pass&) = delete;
    Pass& operator=(const Pass&) = delete;
    ~Pass();

    // If so, the socket has been shut down, which rouses the connection whatever it waits for.
    bool is_revoked() const { return is_revoked_.load(std::memory_order_relaxed); }

   private:
    friend class Logins;

    Logins& logins_;
    const Credential credential_;
    const int socket_;
    std::atomic<bool> is_revoked_{false};
  };

  explicit Logins(std::unique_ptr<Authority> authority);

  const Authority& authority() const { return *authority_; }
  Throttle& throttle() { return throttle_; }
  void note_failure(const net::Address& peer, std::string_view user);

  // As Authority::reload, and revokes what that withdraws, even if it throws.
  void reload();
  // Call it every second. It revokes what two calls in a row find withdrawn, since one may catch a
  // file that is being written.
  void review();

  std::atomic<uint64_t> attempts{0};
  std::atomic<uint64_t> failures{0};
  std::atomic<uint64_t> revoked_connections{0};

 private:
  std::set<Credential> find_withdrawn();
  void revoke(const Credential& credential);

  const std::unique_ptr<Authority> authority_;
  Throttle throttle_;
  std::atomic<int64_t> log_quiet_until_ms_{0};

  std::mutex mutex_;
  std::map<Credential, std::set<Pass*>> passes_;  // no set is empty

  std::set<Credential> doubted_;
  kit::Pace reviews_;
};

}  // namespace larder::access
