// What an engine must remember of an earlier run. That run is a process of its own, so nothing in
// the engine's static memory outlives it.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "check/trial.hpp"

namespace larder::check {

// Plain data, which the two processes share.
struct EarlierRun {
  static constexpr size_t kKeys = 100;

  std::array<uint64_t, kKeys> last_cas;
  bool has_written;  // every write was acknowledged
  bool has_ended;    // `destroy` has returned
};

std::vector<std::string> keys_of_earlier_run();

void write_before_restart(Session& session, EarlierRun& run);

// In this order, and before any other write could move the engine's CAS counter on.
void keeps_acknowledged_writes(Session& session, const EarlierRun& run);
void gives_no_cas_again(Session& session, const EarlierRun& run);

}  // namespace larder::check
