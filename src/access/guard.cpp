// What each request needs. Whatever is not named here needs the most, so a new command is safe.
#include "access/guard.hpp"

#include <optional>

#include "base/clock.hpp"
#include "base/log.hpp"
#include "common/encoding.hpp"
#include "protocol/words.hpp"

namespace larder::access {
namespace {

using protocol::Request;
using protocol::Verb;
using protocol::Words;

struct Need {
  Role role;
  // The start of the keys that it can touch or name; nothing if there are none.
  std::optional<std::string_view> keys = std::nullopt;
};

constexpr Need kEverything{Role::kAdmin, ""};

bool is_one_of(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::find(words, word) != words.end();
}

Need need_of_stats(Words words, bool is_text) {
  const std::string_view group = words.next();
  if (is_one_of(group, {"", "items", "slabs", "engine", "settings", "conns", "sizes", "sizing",
                        "extstore"})) {
    return {Role::kRead};
  }
  const bool is_switch = group == "detail" && words.next() != "dump";
  // A group of the engine's own may say anything.
  const bool hides_other_keys =
      is_one_of(group, {"misses", "slow"}) || (group == "cachedump" && is_text);
  return is_switch || group == "reset" || hides_other_keys ? Need{Role::kAdmin} : kEverything;
}

// Listings and `watch` leave out the keys that Guard::may_show refuses.
Need need_of_admin(const Request& request) {
  Words words(request.value);
  if (request.style == protocol::Style::kBinary) return need_of_stats(words, false);
  const std::string_view command = words.next();
  if (command == "stats") return need_of_stats(words, true);
  if (command == "delete_prefix") return {Role::kWrite, words.next()};
  const bool leaves_keys_alone = is_one_of(
      command, {"lru_crawler", "watch", "verbosity", "slabs", "lru", "extstore", "refresh_certs"});
  return leaves_keys_alone ? Need{Role::kAdmin} : kEverything;
}

Need need_of(const Request& request) {
  switch (request.verb) {
    case Verb::kGet:
      return {request.has_ttl || request.creates || request.recaches ? Role::kWrite : Role::kRead,
              request.key};
    case Verb::kSet:
    case Verb::kAdd:
    case Verb::kReplace:
    case Verb::kAppend:
    case Verb::kPrepend:
    case Verb::kDelete:
    case Verb::kIncrement:
    case Verb::kDecrement:
      return {Role::kWrite, request.key};
    case Verb::kAdmin:
      return need_of_admin(request);
    case Verb::kNoop:
    case Verb::kVersion:
    case Verb::kQuit:
    case Verb::kInvalid:
      return {Role::kNone};
    default:
      return kEverything;
  }
}

}  // namespace

const Grant& Guard::grant() {
  if (const uint64_t edition = file_.edition(); edition != edition_) {
    edition_ = edition;
    grant_ = file_.grant_of(user_);
  }
  return *grant_;
}

void Guard::screen(protocol::RequestBatch& requests) {
  const Grant& has = grant();
  for (Request& request : requests) {
    const Need need = need_of(request);
    request.never_claims = has.role < Role::kWrite;
    if (has.role >= need.role && (!need.keys || has.reaches(*need.keys))) continue;
    request.verb = Verb::kDenied;
    log_denial();
  }
}

void Guard::log_denial() const {
  constexpr int64_t kPauseMs = 10'000;
  static std::atomic<int64_t> quiet_until_ms{0};
  int64_t until_ms = quiet_until_ms.load(std::memory_order_relaxed);
  const int64_t now_ms = coarse_steady_ms();
  if (now_ms < until_ms || !quiet_until_ms.compare_exchange_strong(until_ms, now_ms + kPauseMs))
    return;
  log::warning("denied a request of {}{}; denied_requests in `stats` counts them all",
               percent_encode(user_),
               grant_->role == Role::kNone ? ", who is not in the rights file" : "");
}

}  // namespace larder::access
