#pragma once

#include <atomic>
#include <cstdint>
#include <string_view>
#include <utility>

#include "disk/common/calendar.hpp"
#include "disk/common/fault.hpp"
#include "disk/common/horizon.hpp"
#include "disk/common/ledger.hpp"
#include "disk/common/settings.hpp"
#include "larder/engine/base.hpp"

namespace larder::disk {

struct Identity {
  const char* name;
  const char* description;
  // The Calendar's, as FOLDER/FILE. Earlier releases refuse a new name in the directory itself.
  const char* clock_file;
};

// What all parts of one engine share. Thread-safe.
struct Context {
  Context(const larder_host& server, const Identity& identity, Settings chosen)
      : host(server),
        settings(std::move(chosen)),
        ledger(settings.path, identity.name),
        log(host, counters),
        calendar(host, ledger, log, identity.clock_file, settings.leap_hold_s) {}

  Horizon horizon(int64_t now) { return {now, ledger.state(now), calendar}; }
  Horizon horizon() { return horizon(host.now(&host)); }
  bool evicts() const { return settings.max_bytes != 0 && host.may_evict != 0; }

  // A store calls this for each dead record that it purges.
  void count_purged(std::string_view key, const Header& header, const Horizon& horizon) {
    if (horizon.is_flushed(header)) return;
    if (horizon.is_expired(header)) {
      ++reclaimed;
    } else {
      ++evictions;
      const larder_item item = horizon.item_of(header);
      host.evicted(&host, key.data(), key.size(), &item);
    }
  }

  // Around what makes items absent without naming them. A memory tier goes on serving those.
  template <typename Evict>
  void evict_untold(Evict evict) {
    has_untold_evictions = true;
    evict();
    has_untold_evictions = true;
  }

  void empty_tier() const {
    if (has_tier(host)) host.invalidate_all(&host, 0);
  }

  // For writes or items that turn out to be gone, or are given up as damaged.
  void count_lost(uint64_t count, const std::string& message) {
    lost += count;
    log.warn(message);
  }

  const larder_host& host;
  const Settings settings;
  Ledger ledger;
  kit::Counters counters;
  FaultLog log;
  Calendar calendar;
  std::atomic<bool> stopping = false;  // background work ends early once this is set
  std::atomic<bool> has_untold_evictions = false;

  kit::Counter total_items{counters, "total_items"};
  kit::Counter evictions{counters, "evictions"};
  kit::Counter reclaimed{counters, "reclaimed"};
  kit::Counter lost{counters, "lost"};
  kit::Counter syncs{counters, "syncs"};
};

}  // namespace larder::disk
