#pragma once

#include <string>

#include "admin/stats.hpp"

namespace larder::http {

// Writes Prometheus's text format. Used by one thread.
class Metrics {
 public:
  explicit Metrics(const admin::Runtime& runtime) : runtime_(runtime) {}

  // A figure that `from_engine` lacks is left out, since a zero would read as a counter's reset.
  std::string render(bool engine_is_up, const admin::Stats& from_engine);

 private:
  admin::Stats gather(bool engine_is_up, const admin::Stats& from_engine);
  uint64_t count_plain_sets(const admin::Stats& stats);

  const admin::Runtime& runtime_;
  uint64_t last_cmd_set_ = 0;
  uint64_t plain_sets_ = 0;
};

}  // namespace larder::http
