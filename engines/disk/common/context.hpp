#pragma once

#include <atomic>
#include <cstdint>
#include <string_view>
#include <utility>

#include "disk/common/calendar.hpp"
#include "disk/common/eviction.hpp"
#include "disk/common/fault.hpp"
#include "disk/common/horizon.hpp"
#include "disk/common/item_count.hpp"
#include "disk/common/ledger.hpp"
#include "disk/common/settings.hpp"
#include "larder/engine/base.hpp"

namespace larder::disk {

struct Identity {
  const char* name;
  const char* description;
  // Each as FOLDER/FILE. Earlier releases refuse a new name in the directory itself.
  const char* clock_file;
  const char* spared_file;
  const char* reads_file;
};

// What all parts of one engine share. Thread-safe.
struct Context {
  Context(const larder_host& server, const Identity& identity, Settings chosen)
      : host(server),
        settings(std::move(chosen)),
        ledger(settings.path, identity.name),
        log(host, counters),
        calendar(host, ledger, log, identity.clock_file, settings.leap_hold_s),
        evictor(*this, identity.spared_file, identity.reads_file) {}

  Horizon horizon(int64_t now) { return {now, ledger.state(now), calendar}; }
  Horizon horizon() { return horizon(host.now(&host)); }
  bool evicts() const { return settings.max_bytes != 0 && host.may_evict != 0; }

  // A store calls this for each dead record that it purges.
  void count_purged(const Header& header, const Horizon& horizon) {
    if (!horizon.is_flushed(header) && !horizon.is_evicted(header)) ++reclaimed;
  }

  // For a GET or a TOUCH that found a dead record.
  void note_miss(larder_op& op, const Header& header, const Horizon& horizon) {
    if (horizon.is_flushed(header) || horizon.is_evicted(header)) return;
    op.result.expires_at = horizon.item_of(header).expires_at;
    if ((op.options & LARDER_PEEK) == 0) ++get_expired;
  }

  void empty_tier() const { host.invalidate_all(&host, 0); }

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
  Evictor evictor;
  ItemCount item_count;
  std::atomic<bool> is_janitor_at_work = false;
  std::atomic<bool> stopping = false;  // background work ends early once this is set

  kit::Counter total_items{counters, "total_items"};
  kit::Counter evictions{counters, "evictions"};
  kit::Counter reclaimed{counters, "reclaimed"};
  kit::Counter get_expired{counters, "get_expired"};
  kit::Counter lost{counters, "lost"};
  kit::Counter syncs{counters, "syncs"};
};

}  // namespace larder::disk
