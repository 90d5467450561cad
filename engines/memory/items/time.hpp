#pragma once

#include <cstdint>

#include "larder/engine/base.hpp"

namespace larder::memory {

// A reading of the host's clock.
struct Time {
  int64_t now;
  int64_t wall_lead;

  static Time of(Batch batch) { return {batch.now(), batch.wall_lead()}; }
  static Time of(const larder_host& host) { return {host.now(&host), larder::wall_lead(host)}; }

  // Between times on that clock and Unix dates. In both, 0 is never.
  int64_t date_of(int64_t time) const { return shifted(time, wall_lead); }
  int64_t time_of(int64_t date) const { return shifted(date, -wall_lead); }

 private:
  static int64_t shifted(int64_t time, int64_t by) {
    return time == 0 ? 0 : std::max<int64_t>(time + by, 1);
  }
};

}  // namespace larder::memory
