// What the threads of one engine have in common.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <map>
#include <string>

#include "clocks.hpp"
#include "larder/engine.h"
#include "names.hpp"
#include "pq_connection.hpp"
#include "statements.hpp"
#include "tier_link.hpp"
#include "url.hpp"
#include "warnings.hpp"

namespace larder::postgres {

struct Settings {
  Keywords keywords;
  std::string table;
  std::chrono::milliseconds timeout;
  size_t readers;
  size_t writers;
  size_t max_queued;
  bool prepare;
  bool salvage;
  std::chrono::seconds purge_hold;
  std::chrono::milliseconds max_stale;
};

using Counter = std::atomic<uint64_t>;

// `stats reset` zeroes these.
struct Counters {
  Counter items_stored;
  Counter rows_swept;
  Counter reads;
  Counter commits;
  Counter retries;
  Counter failures;
  Counter unknown_outcomes;
  Counter lock_waits;
  Counter damage_met;
  Counter stalled_ended;
};

struct Shared {
  void log(larder_log_level level, const std::string& message) const {
    host.log(&host, level, ("postgres: " + message).c_str());
  }
  void warn(const std::string& message) {
    if (warnings.admit(message)) log(LARDER_LOG_WARNING, message);
  }

  const larder_host& host;
  const Settings settings;
  Names names;  // this and the next are constant once the threads run
  std::map<const sql::Statement*, std::string> sql;
  Clocks clocks;
  TierLink tier{host};
  Counters counters;
  Warnings warnings;
  // Rises whenever a commit may have become visible without reaching a synchronous standby. Any
  // commit that begins later and succeeds settles that. Until then nothing is read. A new server
  // cannot know what happened before it, so it starts in doubt.
  Counter doubts = 1;
  Counter doubts_settled;
  std::atomic<int64_t> purge_held_s;
  Counter other_connections;  // that serve no lane
  std::atomic<Time> give_up_at = Time::max();
};

}  // namespace larder::postgres
