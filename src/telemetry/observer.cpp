#include "telemetry/observer.hpp"

#include <fmt/core.h>

#include <array>
#include <ctime>

#include "base/log.hpp"
#include "common/encoding.hpp"
#include "common/text.hpp"

namespace larder::telemetry {
namespace {

using protocol::Outcome;
using protocol::Reply;
using protocol::Request;
using protocol::Verb;

std::string_view status_name(const Request& request, Outcome outcome, Absence absence) {
  if (absence != Absence::kUnexplained) return absence == Absence::kExpired ? "expired" : "flushed";
  // clang-format off
  switch (outcome) {
    case Outcome::kOk: return is_store(request.verb) ? "stored" : "found";
    case Outcome::kNotFound: return "not_found";
    case Outcome::kExists: return "exists";
    case Outcome::kNotStored: return "not_stored";
    case Outcome::kTooLarge: return "too_large";
    case Outcome::kNoMemory: return "no_memory";
    default: return "error";
  }
  // clang-format on
}

}  // namespace

std::string_view command_name(const Request& request) {
  constexpr std::array<std::string_view, 10> kNames = {
      "get", "set", "add", "replace", "append", "prepend", "delete", "incr", "decr", "flush_all"};
  if (request.verb > Verb::kFlush) return "other";
  if (request.verb == Verb::kSet && request.has_cas) return "cas";
  if (request.verb == Verb::kDelete && request.style == protocol::Style::kMeta) return "md";
  if (request.verb == Verb::kGet && request.has_ttl) return request.wants_value ? "gat" : "touch";
  return kNames.at(static_cast<size_t>(request.verb));
}

net::Ending ending_after(const Request& last, std::string_view served) {
  // The parser hangs up on HTTP as it does on `quit`.
  served = trimmed(served);
  const bool is_http = last.style == protocol::Style::kText &&
                       served.substr(served.find_last_of(" \n") + 1).starts_with("HTTP/");
  return last.verb == Verb::kQuit && !is_http ? net::Ending::kNormal : net::Ending::kError;
}

Observer::Observer(const Clock& clock, std::optional<char> prefix_delimiter,
                   size_t watcher_buffer_bytes)
    : clock_(clock),
      delimiter_(prefix_delimiter.value_or(':')),
      watcher_buffer_bytes_(watcher_buffer_bytes),
      counts_prefixes_(prefix_delimiter.has_value()) {}

bool Observer::wants_requests() const {
  return is_watched(kFetchers | kMutations | kDeletions) || counts_prefixes() ||
         log::enabled(log::Level::kTrace);
}

void Observer::saw_request(const Request& request, const Reply& reply, const Origin& origin,
                           Absence absence) {
  const int socket = origin.socket;
  if (is_watched(kFetchers) && has_just_expired(request, reply)) absence = Absence::kExpired;
  const std::string key = percent_encode(request.key);
  const std::string_view status = status_name(request, reply.outcome, absence);
  const bool succeeded = reply.outcome == Outcome::kOk;
  log::trace("<{} {} {}: {}", socket, command_name(request), key, status);
  if (counts_prefixes()) count_prefix(request, reply);

  if (request.verb == Verb::kGet && is_watched(kFetchers)) {
    publish(kFetchers, request.key,
            fmt::format("item_get key={} status={} clsid={} cfd={} size={}", key, status,
                        succeeded ? 1 : 0, socket, succeeded ? reply.value_bytes : 0),
            &origin);
  } else if (is_store(request.verb) && is_watched(kMutations)) {
    const Moment at = clock_.read();
    const int64_t ttl = std::max<int64_t>(protocol::expiry_time(request.ttl, at) - at.now, 0);
    publish(kMutations, request.key,
            fmt::format("item_store key={} status={} cmd={} ttl={} clsid=1 cfd={} size={}", key,
                        status, command_name(request), ttl, socket, request.value_bytes()),
            &origin);
  } else if (request.verb == Verb::kDelete && !request.invalidates && succeeded &&
             is_watched(kDeletions)) {
    publish(kDeletions, request.key,
            fmt::format("deleted key={} cmd={} clsid=1 size={}", key, command_name(request),
                        reply.value_bytes),
            &origin);
  }
}

// Engines soon forget what has expired, but whoever has watched it being used should be told.
bool Observer::has_just_expired(const Request& request, const Reply& reply) {
  constexpr size_t kWatchedKeys = 8192;
  const size_t hash = std::hash<std::string_view>()(request.key);
  const auto print = static_cast<uint32_t>(hash / kWatchedKeys);
  const Moment moment = clock_.read();
  const std::lock_guard lock(mutex_);
  expiries_.resize(kWatchedKeys);
  Expiry& seen = expiries_[hash % kWatchedKeys];
  const bool is_read = request.verb == Verb::kGet;
  if (reply.outcome == Outcome::kNotFound && is_read && seen.print == print) {
    return has_passed(std::exchange(seen, {}).at, static_cast<uint32_t>(moment.now));
  }
  if (reply.outcome != Outcome::kOk || request.verb == Verb::kAppend ||
      request.verb == Verb::kPrepend)
    return false;
  const bool is_new = is_store(request.verb) || request.has_ttl;
  int64_t at = is_new ? protocol::expiry_time(request.ttl, moment) : reply.expires_at;
  if (request.verb == Verb::kDelete) at = 0;
  if (at != 0 || seen.print == print) seen = {print, static_cast<uint32_t>(at)};
  return false;
}

void Observer::saw_eviction(std::string_view key, const larder_item& item) {
  if (!is_watched(kEvictions)) return;
  const int64_t now = clock_.now();
  const bool is_kept = (item.marks & LARDER_MOVED_TO_DISK) != 0;
  publish(kEvictions, key,
          fmt::format("{} key={} fetch={} ttl={} la={} clsid=1 {}size={}",
                      is_kept ? "extwrite" : "eviction", percent_encode(key),
                      (item.marks & LARDER_FETCHED) != 0 ? "yes" : "no",
                      item.expires_at == 0 ? -1 : item.expires_at - now,
                      item.accessed_at == 0 ? 0 : now - item.accessed_at,
                      is_kept ? "bucket=0 " : "", item.value_bytes));
}

void Observer::saw_connection(const net::Listener& listener, int socket,
                              std::optional<net::Ending> ending) {
  if (!is_watched(kConnections) || listener.transport() == net::Transport::kUdp) return;
  constexpr std::array<std::string_view, 4> kReasons = {"normal", "error", "idle_timeout",
                                                        "shutdown"};
  const std::string reason =
      ending ? fmt::format(" reason={}", kReasons.at(static_cast<size_t>(*ending))) : "";
  const bool is_tcp = listener.transport() == net::Transport::kTcp;
  const net::Address peer = net::Address::of_peer(socket);
  publish(kConnections, {},
          fmt::format("{} rip={} rport={} transport={}{} cfd={}",
                      ending ? "conn_close" : "conn_new", is_tcp ? peer.host() : "unix",
                      peer.port(), is_tcp ? "tcp" : "local", reason, socket));
}

void Observer::publish(Event event, std::string_view key, const std::string& description,
                       const Origin* origin) {
  std::string client;
  if (origin != nullptr) client = " client=" + origin->address;
  if (origin != nullptr && !origin->user.empty()) client += " user=" + percent_encode(origin->user);
  timespec time{};
  clock_gettime(CLOCK_REALTIME, &time);
  const std::lock_guard lock(mutex_);
  const std::string line = fmt::format("ts={}.{:06} gid={} type={}", time.tv_sec,
                                       time.tv_nsec / 1000, ++last_event_id_, description);
  for (Watcher* watcher : watchers_) {
    if ((watcher->events & event) == 0) continue;
    if (watcher->may_show && !watcher->may_show(key)) continue;
    if (watcher->skipped > 0 ||
        watcher->lines.size() + line.size() + client.size() >= watcher_buffer_bytes_) {
      ++watcher->skipped;
      lines_skipped.add();
      continue;
    }
    if (watcher->lines.empty()) watcher->wake();
    watcher->lines += line;
    if ((watcher->events & kWithClients) != 0) watcher->lines += client;
    watcher->lines += '\n';
    lines_sent.add();
  }
}

bool Observer::add(Watcher& watcher) {
  const std::lock_guard lock(mutex_);
  if (watchers_.size() == kMaxWatchers) return false;
  watchers_.push_back(&watcher);
  watched_ |= watcher.events;
  return true;
}

void Observer::remove(Watcher& watcher) {
  const std::lock_guard lock(mutex_);
  std::erase(watchers_, &watcher);
  unsigned events = 0;
  for (const Watcher* other : watchers_) events |= other->events;
  watched_ = events;
  if ((events & kFetchers) == 0) expiries_ = std::vector<Expiry>();
}

std::string Observer::take_lines(Watcher& watcher) {
  const std::lock_guard lock(mutex_);
  if (watcher.skipped > 0) {
    watcher.lines += fmt::format("skipped={}\n", std::exchange(watcher.skipped, 0));
  }
  return std::exchange(watcher.lines, {});
}

size_t Observer::watcher_count() const {
  const std::lock_guard lock(mutex_);
  return watchers_.size();
}

void Observer::count_prefix(const Request& request, const Reply& reply) {
  const size_t length = request.key.find(delimiter_);
  if (length == std::string_view::npos || request.verb > Verb::kDelete) return;
  const std::string_view prefix = request.key.substr(0, length);
  const std::lock_guard lock(mutex_);
  auto found = prefixes_.find(prefix);
  if (found == prefixes_.end()) {
    if (prefixes_.size() == kMaxPrefixes) return;
    found = prefixes_.emplace(prefix, PrefixCounts{}).first;
  }
  PrefixCounts& counts = found->second;
  if (request.verb == Verb::kGet) {
    ++counts.gets;
    if (reply.outcome == Outcome::kOk) ++counts.hits;
  } else {
    ++(request.verb == Verb::kDelete ? counts.deletes : counts.sets);
  }
}

std::string Observer::prefix_report() const {
  const std::lock_guard lock(mutex_);
  std::string report;
  for (const auto& [prefix, counts] : prefixes_) {
    report += fmt::format("PREFIX {} get {} hit {} set {} del {}\r\n",
                          is_plain_key(prefix) ? prefix : percent_encode(prefix), counts.gets,
                          counts.hits, counts.sets, counts.deletes);
  }
  return report + "END\r\n";
}

void Observer::reset_counts() {
  lines_sent.reset();
  lines_skipped.reset();
  const std::lock_guard lock(mutex_);
  prefixes_.clear();
}

}  // namespace larder::telemetry
