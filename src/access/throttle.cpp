#include "access/throttle.hpp"

#include <netinet/in.h>
#include <xxhash.h>

#include <algorithm>
#include <string>
#include <utility>

#include "common/text.hpp"

namespace larder::access {
namespace {

constexpr size_t kRecords = 16384;
// So that one address cannot slow all others by trying many names.
constexpr size_t kRecordsPerAddress = 256;
constexpr int64_t kForgivenAfterMs = 10'000;  // each
constexpr int64_t kFreeFailures = 5;
constexpr int64_t kMostFailuresOwed = 10;

// One IPv6 host may have a whole /64.
std::string origin_of(const net::Address& peer) {
  if (peer.family() != AF_INET6) return peer.family() == AF_INET ? peer.host() : "";
  const in6_addr& address = reinterpret_cast<const sockaddr_in6&>(peer.storage).sin6_addr;
  return {reinterpret_cast<const char*>(&address), IN6_IS_ADDR_V4MAPPED(&address) ? 16U : 8U};
}

// A directory may take a name in either case, and in any realm.
std::string plain_name(std::string_view user) {
  return lower_case(take_until(user, '@'));
}

}  // namespace

void Throttle::Debt::add(int64_t now_ms) {
  paid_at_ms_ = std::min(std::max(paid_at_ms_, now_ms) + kForgivenAfterMs,
                         now_ms + kMostFailuresOwed * kForgivenAfterMs);
}

bool Throttle::Debt::is_high(int64_t now_ms) const {
  return paid_at_ms_ - now_ms > (kFreeFailures - 1) * kForgivenAfterMs;
}

Throttle::Throttle(uint64_t seed) : seed_(seed), records_(kRecords) {}

int64_t Throttle::pause_ms(const net::Address& peer, std::string_view user, std::string_view token,
                           bool is_right, int64_t now_ms) {
  const std::lock_guard lock(mutex_);
  Record& record = record_of(peer, user);
  // Some mechanisms of SASL do not say whose password was wrong.
  const bool is_guessed =
      record.guesses.is_high(now_ms) || record_of(peer, {}).guesses.is_high(now_ms);
  if (is_right) return is_guessed ? kWhileGuessedMs : 0;
  const bool is_later = is_guessed || record.refusals.is_high(now_ms);
  record.refusals.add(now_ms);
  const uint64_t wrong_token = hash(token);
  if (std::exchange(record.last_wrong_token, wrong_token) != wrong_token)
    record.guesses.add(now_ms);
  return is_later ? kLaterRefusalsMs : kFirstRefusalsMs;
}

Throttle::Record& Throttle::record_of(const net::Address& peer, std::string_view user) {
  const size_t offset = user.empty() ? 0 : 1 + hash(plain_name(user)) % (kRecordsPerAddress - 1);
  return records_[(hash(origin_of(peer)) + offset) % kRecords];
}

uint64_t Throttle::hash(std::string_view bytes) const {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed_);
}

}  // namespace larder::access
