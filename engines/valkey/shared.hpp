#pragma once

#include <algorithm>
#include <coroutine>
#include <string>
#include <vector>

#include "call.hpp"
#include "format.hpp"
#include "kit/counters.hpp"
#include "kit/log.hpp"
#include "kit/net/event_loop.hpp"
#include "kit/tier_lease.hpp"
#include "settings.hpp"

namespace larder::valkey {

struct Counts : kit::Counters {
  kit::Counter total_items{*this, "total_items"};
  kit::Counter commands{*this, "cluster_commands"};
  kit::Counter moved{*this, "cluster_moved"};
  kit::Counter asked{*this, "cluster_asked"};
  kit::Counter slot_map_changes{*this, "cluster_slot_map_changes"};
  kit::Counter connection_failures{*this, "cluster_connection_failures"};
  kit::Counter failures{*this, "cluster_failures"};
  kit::Counter timeouts{*this, "cluster_timeouts"};
  kit::Counter unknown_outcomes{*this, "cluster_unknown_outcomes"};
  kit::Counter foreign_values{*this, "cluster_foreign_values"};
};

// What the cluster's note says of delayed flushes. Both are 0 for none.
struct FlushTimes {
  static constexpr std::string_view kTag = "flush";

  int64_t done_at = 0;  // of the last whose items are not yet swept away
  int64_t due_at = 0;

  int64_t flushed_before(int64_t now) const {
    return std::max(done_at, due_at <= now ? due_at : 0);
  }
};

// A call that did not run where it was sent.
struct Stray {
  Call* call;
  kit::Address to{};  // if a node said where
};

// What all parts of the engine use, on its one thread.
struct Shared {
  const larder_host& host;
  const Settings settings;
  const Names names{settings.prefix};
  const kit::TierLease tier{host, settings.max_stale};
  // Between two reports of a node. It is how soon a failover is seen, and what renews the lease.
  const kit::Duration beat = std::min<kit::Duration>(
      std::chrono::milliseconds(250), settings.max_stale / (tier.has_tier() ? 4 : 2));
  kit::Log log{host};
  Counts counts{};
  kit::EventLoop loop{};
  FlushTimes flush{};
  int64_t flush_read_at_ns = 0;        // as of when its note is known
  bool flush_note_is_overdue = false;  // this server has been asking for it ever since

  // What the nodes leave for the Cluster to act on.
  std::vector<Stray> strays{};   // to be routed at once
  std::vector<Call*> resting{};  // to be routed at the next tick
  bool has_news = false;         // a node's report has changed
};

}  // namespace larder::valkey
