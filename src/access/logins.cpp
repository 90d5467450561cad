#include "access/logins.hpp"

#include <sys/socket.h>

#include <exception>
#include <random>
#include <utility>

#include "base/clock.hpp"
#include "base/log.hpp"
#include "common/encoding.hpp"

namespace larder::access {

Logins::Pass::Pass(Logins& logins, Credential credential, int socket)
    : logins_(logins), credential_(std::move(credential)), socket_(socket) {
  const std::lock_guard lock(logins_.mutex_);
  logins_.passes_[credential_].insert(this);
}

Logins::Pass::~Pass() {
  const std::lock_guard lock(logins_.mutex_);
  const auto found = logins_.passes_.find(credential_);
  found->second.erase(this);
  if (found->second.empty()) logins_.passes_.erase(found);
}

Logins::Logins(std::unique_ptr<Authority> authority)
    : authority_(std::move(authority)),
      throttle_(uint64_t{std::random_device()()} << 32 | std::random_device()()) {}

void Logins::note_failure(const net::Address& peer, std::string_view user) {
  constexpr int64_t kPauseMs = 10'000;
  constexpr size_t kShownBytes = 64;
  ++attempts;
  ++failures;
  int64_t until_ms = log_quiet_until_ms_.load();
  const int64_t now_ms = coarse_steady_ms();
  const bool is_due = now_ms >= until_ms &&
                      log_quiet_until_ms_.compare_exchange_strong(until_ms, now_ms + kPauseMs);
  const log::Level level = is_due ? log::Level::kWarning : log::Level::kDebug;
  if (!log::enabled(level)) return;
  log::write(level,
             fmt::format("refused a login of {} from {}; auth_errors in `stats` counts them all",
                         authority_->is_name(user) ? percent_encode(user.substr(0, kShownBytes))
                                                   : "an unknown user",
                         peer.family() == AF_UNIX ? "a unix socket" : peer.to_string()));
}

void Logins::reload() {
  std::exception_ptr failure;
  try {
    authority_->reload();
  } catch (const std::exception&) {
    failure = std::current_exception();
  }
  for (const Credential& credential : find_withdrawn()) revoke(credential);
  if (failure) std::rethrow_exception(failure);
}

void Logins::review() {
  // A slow database is asked for a twentieth of the time at most.
  constexpr int kRestPerWork = 20;
  if (!reviews_.has_rested(kRestPerWork)) return;
  const kit::Time started_at = kit::steady_now();
  const std::set<Credential> earlier = std::exchange(doubted_, find_withdrawn());
  for (const Credential& credential : doubted_) {
    if (earlier.contains(credential)) revoke(credential);
  }
  reviews_.note_work(started_at);
}

std::set<Credential> Logins::find_withdrawn() {
  std::set<Credential> credentials;
  {
    const std::lock_guard lock(mutex_);
    for (const auto& [credential, passes] : passes_) credentials.insert(credential);
  }
  authority_->catch_up();
  std::erase_if(credentials,
                [&](const Credential& one) { return !authority_->has_withdrawn(one); });
  return credentials;
}

void Logins::revoke(const Credential& credential) {
  uint64_t count = 0;
  {
    const std::lock_guard lock(mutex_);
    const auto found = passes_.find(credential);
    if (found == passes_.end()) return;
    for (Pass* pass : found->second) {
      if (pass->is_revoked_.exchange(true)) continue;
      ++count;
      ++revoked_connections;
      shutdown(pass->socket_, SHUT_RDWR);
    }
  }
  if (count == 0) return;
  log::warning("closed the connections of {}, who was removed or has a new password: {} in all",
               percent_encode(credential.user), count);
}

}  // namespace larder::access
