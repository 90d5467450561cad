#pragma once

#include <atomic>
#include <cstdint>
#include <string_view>
#include <utility>

#include "disk/fault.hpp"
#include "disk/ledger.hpp"
#include "disk/settings.hpp"

namespace larder::disk {

// What all parts of one engine share. Thread-safe.
struct Context {
  Context(const larder_host& server, const char* engine_name, Settings chosen)
      : host(server), settings(std::move(chosen)), ledger(settings.path, engine_name), log(host) {}

  Horizon horizon() { return ledger.horizon(host.now(&host)); }

  // A store calls this for each dead record that it purges.
  void count_purged(std::string_view key, const Header& header, const Horizon& horizon) {
    if (horizon.is_flushed(header)) return;
    if (horizon.is_expired(header)) {
      ++reclaimed;
    } else {
      ++evictions;
      host.evicted(&host, key.data(), key.size(), &header.item);
    }
  }

  const larder_host& host;
  const Settings settings;
  Ledger ledger;
  FaultLog log;
  std::atomic<bool> stopping = false;  // background work ends early once this is set

  std::atomic<uint64_t> total_items = 0;
  std::atomic<uint64_t> evictions = 0;
  std::atomic<uint64_t> reclaimed = 0;
  std::atomic<uint64_t> syncs = 0;
};

}  // namespace larder::disk
