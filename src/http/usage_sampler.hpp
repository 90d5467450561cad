#pragma once

#include <optional>
#include <string>

#include "admin/runtime.hpp"
#include "http/probe.hpp"
#include "telemetry/usage/breakdown.hpp"

namespace larder::http {

// Makes the body of /usage from a bounded look at the engine's keys. For one thread.
class UsageSampler {
 public:
  explicit UsageSampler(const admin::Runtime& runtime) : runtime_(runtime) {}

  Probe::Result sample(const Probe::Ask& ask);

 private:
  void start_over();
  Probe::Result read_on(const Probe::Ask& ask);
  std::string describe(std::string_view coverage) const;

  const admin::Runtime& runtime_;
  usage::Breakdown breakdown_;
  std::optional<bool> tracks_reads_;  // nothing until the engine has said
  std::string cursor_;
  Probe::Result latest_;
  bool is_latest_whole_ = false;
  int64_t sampled_at_ms_ = 0;
};

}  // namespace larder::http
