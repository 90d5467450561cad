#include "inherit/listing.hpp"

#include "client/wire/text.hpp"

namespace larder::inherit {
namespace {

// key=<percent-encoded> exp=<date or -1> la=<date> cas=<n> fetch=<yes or no> size=<bytes> ...
std::optional<std::string> parse_listed(std::string_view line, bool is_larder, int64_t wall_lead,
                                        larder_item& item) {
  constexpr uint32_t kMemcachedHeaderBytes = 59;
  std::optional<std::string> key;
  uint32_t bytes = 0;
  while (!line.empty()) {
    std::string_view value = client::take_until(line, ' ');
    const std::string_view name = client::take_until(value, '=');
    const auto number = [&] { return parse_number<uint64_t>(value).value_or(0); };
    const auto time = [&] {
      return number() == 0 ? 0 : static_cast<int64_t>(number()) - wall_lead;
    };
    if (name == "key") key = client::percent_decode(value);
    if (name == "exp") item.expires_at = time();
    if (name == "la") item.accessed_at = time();
    if (name == "cas") item.cas = number();
    if (name == "fetch" && value == "yes") item.marks = LARDER_FETCHED;
    if (name == "flags") item.flags = static_cast<uint32_t>(number());
    if (name == "size") bytes = static_cast<uint32_t>(number());
  }
  if (!key || key->empty() || key->size() > LARDER_MAX_KEY_BYTES) return std::nullopt;
  const auto overhead = static_cast<uint32_t>(key->size()) +
                        (is_larder ? 0 : kMemcachedHeaderBytes + (item.flags != 0 ? 4 : 0));
  item.value_bytes = bytes - std::min(bytes, overhead);
  return key;
}

}  // namespace

Task Listing::run(Shared& shared, const OldServer& server) {
  constexpr std::chrono::seconds kLongestSilence(60);
  // memcached has one crawler, which also hunts for expired items. It gives way once it is asked.
  const kit::Time give_up_at = kit::steady_now() + std::chrono::minutes(2);
  Scheduler& scheduler = shared.scheduler;
  Wait wait(scheduler);
  Connection connection(shared, server.endpoint, kLongestSilence);
  bool is_busy = true;
  const auto take = [&](const Reply* reply) {
    if (reply == nullptr) {
      failure =
          connection.fault().empty() ? "it broke off the listing of its keys" : connection.fault();
      return true;
    }
    if (reply->line == "OK" || reply->line == "END") return reply->line == "END";
    larder_item item{};
    const std::optional<std::string> key = parse_listed(reply->line, connection.facts.is_larder,
                                                        shared.host.wall_lead(&shared.host), item);
    if (key) {
      if (*key != kRecordKey) visit(*key, item);
      return false;
    }
    is_busy = (reply->word == "BUSY" || reply->line.starts_with("ERROR locked")) &&
              kit::steady_now() < give_up_at;
    if (!is_busy) failure = "it does not list its keys: " + client::printable(reply->line);
    return true;
  };
  while (failure.empty() && (is_busy || !wait.await_ready())) {
    if (wait.await_ready() && !connection.is_opening()) {
      is_busy = false;
      // Walking the LRU lists misses the keys that move between them meanwhile.
      const char* scope = connection.facts.lists_by_hash() ? "hash" : "all";
      connection.ask(wait, take).append("lru_crawler metadump ").append(scope) += "\r\n";
    }
    co_await scheduler.sleep(std::chrono::milliseconds(5));
    if (scheduler.is_stopping()) failure = kStopping;
    // A server that hangs is found out sooner by the other connection.
    if (failure.empty()) failure = server.connection.fault();
  }
}

}  // namespace larder::inherit
