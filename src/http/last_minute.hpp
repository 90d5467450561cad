#pragma once

#include <array>
#include <deque>
#include <mutex>

#include "admin/stats.hpp"
#include "kit/chore.hpp"

namespace larder::http {

// By how much some counters have grown in the last minute, so that a page which has just been
// opened knows what is wrong. Thread-safe.
class LastMinute {
 public:
  explicit LastMinute(const admin::Runtime& runtime);

  // With the `seconds` that it covers.
  admin::Stats growth() const;

 private:
  static constexpr auto kNames = std::to_array<std::string_view>(
      {"uptime", "read_hits", "read_misses", "store_no_memory", "store_too_large",
       "rejected_connections", "listen_disabled_num", "engine_errors", "stalled_ms"});
  using Reading = std::array<uint64_t, kNames.size()>;

  Reading read() const;

  const admin::Runtime& runtime_;
  mutable std::mutex mutex_;
  std::deque<Reading> readings_{Reading{}};
  kit::Chore chore_;
};

}  // namespace larder::http
