// What the threads of one engine have in common.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <map>
#include <string>
#include <utility>

#include "clocks.hpp"
#include "kit/alarm.hpp"
#include "kit/counters.hpp"
#include "kit/log.hpp"
#include "names.hpp"
#include "pq_connection.hpp"
#include "statements.hpp"
#include "tier_link.hpp"
#include "url.hpp"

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

struct Counters : kit::Counters {
  kit::Counter items_stored{*this, "total_items"};
  kit::Counter rows_swept{*this, "reclaimed"};
  kit::Counter reads{*this, "database_reads"};
  kit::Counter commits{*this, "database_commits"};
  kit::Counter retries{*this, "retried_requests"};
  kit::Counter failures{*this, "failed_requests"};
  kit::Counter unknown_outcomes{*this, "unknown_outcomes"};
  kit::Counter lock_waits{*this, "lock_waits"};
  kit::Counter damage_met{*this, "damage_met"};
  kit::Counter stalled_ended{*this, "stalled_transactions_ended"};
};

struct Shared {
  Shared(const larder_host& server, Settings chosen) : host(server), settings(std::move(chosen)) {}

  // The figures that need no answer from the database, besides the counters.
  void emit_gauges(Batch batch, size_t queued_jobs) const {
    batch.emit_stat("database_connections", connections);
    batch.emit_stat("database_clock_offset_s", std::to_string(clocks.offset_s()));
    batch.emit_stat("queued_requests", queued_jobs);
    batch.emit_stat("purge_held_s", purge_held_s);
  }

  const larder_host& host;
  const Settings settings;
  Names names;  // this and the next are constant once the threads run
  std::map<const sql::Statement*, std::string> sql;
  Clocks clocks;
  TierLink tier{host, settings.max_stale};
  Counters counters;
  kit::Log log{host, "postgres: "};
  // Rises whenever a commit may have become visible without reaching a synchronous standby. Any
  // commit that begins later and succeeds settles that. Until then nothing is read. A new server
  // cannot know what happened before it, so it starts in doubt.
  std::atomic<uint64_t> doubts = 1;
  std::atomic<uint64_t> doubts_settled = 0;
  std::atomic<int64_t> purge_held_s = 0;
  std::atomic<bool> commits_are_lax = false;
  std::atomic<size_t> connections = 0;
  kit::Alarm running;  // stopped when the engine is
  std::atomic<Time> give_up_at = Time::max();
};

}  // namespace larder::postgres
