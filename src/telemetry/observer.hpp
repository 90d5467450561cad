#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/clock.hpp"
#include "base/counter.hpp"
#include "larder/engine.h"
#include "net/handler.hpp"
#include "protocol/reply.hpp"
#include "protocol/request.hpp"
#include "telemetry/sample/event.hpp"

namespace larder::telemetry {

// Why the server hangs up after the requests in `served`, which end with `last`.
net::Ending ending_after(const protocol::Request& last, std::string_view served);

std::string_view command_name(const protocol::Request& request);

// Who sent a request.
struct Origin {
  int socket;
  std::string address;
  std::string_view user;
};

// Looks at each request, for `watch`, `stats detail` and -vv. Thread-safe. It takes one lock for
// all workers, so callers ask `wants_requests` first, and nobody pays while nobody looks.
class Observer {
 public:
  enum Event : unsigned {
    kFetchers = 1,
    kMutations = 2,
    kDeletions = 4,
    kEvictions = 8,
    kConnections = 16,
    kWithClients = 32,  // no event: each request's line is to end with its Origin
  };

  struct Watcher {
    unsigned events;
    std::function<void()> wake;
    std::function<bool(std::string_view key)> may_show;  // if set; called under the lock
    std::string lines;
    uint64_t skipped = 0;  // since the last line that fitted
  };

  static constexpr size_t kMaxWatchers = 20;
  static constexpr size_t kMaxPrefixes = 100'000;

  Observer(const Clock& clock, std::optional<char> prefix_delimiter, size_t watcher_buffer_bytes);

  bool wants_requests() const;
  void saw_request(const protocol::Request& request, const protocol::Reply& reply,
                   const Origin& origin, Absence absence);
  void saw_eviction(std::string_view key, const larder_item& item);
  // It has opened, unless there is an ending.
  void saw_connection(const net::Listener& listener, int socket,
                      std::optional<net::Ending> ending = std::nullopt);

  // False if there are too many.
  [[nodiscard]] bool add(Watcher& watcher);
  void remove(Watcher& watcher);
  std::string take_lines(Watcher& watcher);
  size_t watcher_count() const;

  char prefix_delimiter() const { return delimiter_; }
  bool counts_prefixes() const { return counts_prefixes_.load(std::memory_order_relaxed); }
  void count_prefixes(bool on) { counts_prefixes_.store(on, std::memory_order_relaxed); }
  std::string prefix_report() const;
  void reset_counts();

  Counter lines_sent;
  Counter lines_skipped;

 private:
  struct PrefixCounts {
    uint64_t gets, hits, sets, deletes;
  };

  struct Expiry {
    uint32_t print, at;
  };

  bool has_just_expired(const protocol::Request& request, const protocol::Reply& reply);
  bool is_watched(unsigned events) const {
    return (watched_.load(std::memory_order_relaxed) & events) != 0;
  }
  void publish(Event event, std::string_view key, const std::string& description,
               const Origin* origin = nullptr);
  void count_prefix(const protocol::Request& request, const protocol::Reply& reply);

  const Clock& clock_;
  const char delimiter_;
  const size_t watcher_buffer_bytes_;
  std::atomic<unsigned> watched_{0};
  std::atomic<bool> counts_prefixes_;

  mutable std::mutex mutex_;
  std::vector<Watcher*> watchers_;
  std::vector<Expiry> expiries_;  // of the keys last seen, while reads are watched
  uint64_t last_event_id_ = 0;
  std::map<std::string, PrefixCounts, std::less<>> prefixes_;
};

}  // namespace larder::telemetry
