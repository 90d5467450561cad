#pragma once

#include <optional>
#include <string>

#include "admin/runtime.hpp"
#include "http/probe.hpp"
#include "telemetry/usage/breakdown.hpp"

namespace larder::http {

// Makes the body of /usage from bounded looks at the engine's keys. For one thread.
class UsageSampler {
 public:
  explicit UsageSampler(const admin::Runtime& runtime) : runtime_(runtime) {}

  Probe::Result sample(const Probe::Ask& ask);

 private:
  struct Finding {
    std::string_view coverage;
    std::string json_members;
    int64_t began_ms = 0;
  };

  void look(const Probe::Ask& ask);
  Probe::Result read_on(const Probe::Ask& ask);

  const admin::Runtime& runtime_;
  std::optional<bool> tracks_reads_;  // nothing until the engine has said
  // The pass that is under way.
  usage::Breakdown breakdown_;
  std::string cursor_;
  int64_t began_ms_ = 0;
  uint64_t flushes_ = 0;

  Finding finding_;
  std::optional<Probe::Result> failure_;
  int64_t looked_at_ms_ = 0;
};

}  // namespace larder::http
