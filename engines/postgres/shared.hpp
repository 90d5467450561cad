// What the threads of one engine have in common.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <map>
#include <string>

#include "clocks.hpp"
#include "connection.hpp"
#include "larder/engine.h"
#include "statements.hpp"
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
};

struct Shared {
  const larder_host& host;
  const Settings settings;
  std::map<const sql::Statement*, std::string> sql;  // constant once the threads run
  Clocks clocks;
  Counters counters;
  std::atomic<Time> give_up_at = Time::max();
};

}  // namespace larder::postgres
