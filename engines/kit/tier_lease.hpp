#pragma once

#include <chrono>
#include <cstdint>
#include <string_view>

#include "larder/engine/base.hpp"

namespace larder::kit {

// Keeps a memory tier within `max_stale` of a store that others write too. The engine asks the
// store for changes, reports them, and renews the lease as of when it asked. Whatever stops that
// lets the lease run out, and the tier then passes on every read. Without a tier, this does
// nothing. Make it in larder_create_engine. Thread-safe.
class TierLease {
 public:
  TierLease(const larder_host& host, std::chrono::nanoseconds max_stale)
      : host_(host), has_tier_(host.has_tier(&host) != 0), max_stale_(max_stale) {
    host.current_until(&host, 0, 0);
  }

  bool has_tier() const { return has_tier_; }

  // Every change made before `asked_at_ns`, which is from boot_time_ns(), has been reported.
  void renew(int64_t asked_at_ns) const {
    host_.current_until(&host_, asked_at_ns, asked_at_ns + max_stale_.count());
  }
  void invalidate(std::string_view key) const { host_.invalidate(&host_, key.data(), key.size()); }
  void invalidate_all() const { host_.invalidate_all(&host_, 0); }

 private:
  const larder_host& host_;
  const bool has_tier_;
  const std::chrono::nanoseconds max_stale_;
};

}  // namespace larder::kit
