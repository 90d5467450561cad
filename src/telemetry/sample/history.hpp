#pragma once

#include <array>

#include "memory/eviction/footprint.hpp"
#include "telemetry/sample/event.hpp"

namespace larder::telemetry {

// What became of each sampled key, also after it has gone from the cache.
class History {
 public:
  enum class Fate : uint8_t { kHeld, kEvicted, kExpired, kDeleted, kFlushed, kRefused };

  struct Entry {
    bool was_removed() const { return fate >= Fate::kDeleted; }
    Cause cause_of_miss() const;
    Absence absence() const;

    SampledKey key;
    uint32_t bytes = 0;
    uint32_t expires_at = 0;
    uint32_t ttl_s = 0;           // as it was stored; 0 for none
    uint32_t endless_expiry = 0;  // in a cache that never evicts, and so is refilled less often
    uint16_t used_in_hour = 0;
    Fate fate = Fate::kDeleted;
    bool was_missed : 1 = false;  // since it was last held
    bool is_noise : 1 = false;
  };

  static constexpr size_t kMostKeys = 6144;

  bool is_full() const { return table_.is_full(); }
  size_t size() const { return table_.size(); }
  size_t held_keys() const { return held_keys_; }
  // What those take, were they stored like this.
  uint64_t held_bytes(const memory::Footprint& footprint = {}) const {
    return footprint.of(held_bytes_[0], false) + footprint.of(held_bytes_[1], true);
  }

  // Null for a key that is not known to have been stored.
  Entry* find(SampledKey key, uint32_t now);
  // The history must not be full. A store `is_refill` if it follows a miss.
  void apply(const KeyEvent& event, bool is_refill);

  // Notes which items have expired, and forgets the keys that have been gone for a day.
  void age(uint32_t now);
  // Forgets the keys from the first rank on, and those that are gone from the second.
  void narrow(uint64_t held_limit, uint64_t gone_limit);

 private:
  void set(Entry& entry, Fate fate, uint32_t bytes);
  void hold(Entry& entry, const KeyEvent& event);
  void flush();

  SampleTable<Entry> table_{kMostKeys};
  size_t held_keys_ = 0;
  std::array<uint64_t, 2> held_bytes_{};  // nominal; of noise last
};

}  // namespace larder::telemetry
