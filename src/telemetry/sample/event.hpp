#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "common/sample_table.hpp"

namespace larder::telemetry {

// Something that happened to a sampled key. Times are seconds on the server's clock.
struct KeyEvent {
  enum Kind : uint8_t {
    kHit,
    kMiss,
    kStore,
    kAmendment,  // the item has grown by `bytes`, and keeps its expiry
    kTouch,
    kRefusal,
    kDeletion,
    kVainDeletion,  // of a key that was absent
    kEviction,
    kFlush,  // of all keys, at `expires_at`
    // Of any key. It stands for `bytes` such reads.
    kCountedHit,
    kCountedMiss,
  };

  SampledKey key;
  uint32_t at = 0;
  uint32_t bytes = 0;  // of key and value
  uint32_t expires_at = 0;
  Kind kind = kHit;
  uint8_t reserve = 0;    // as memory::Reserves numbers them
  bool is_noise = false;  // of a store: its value will not compress
  uint64_t number = 0;    // its place among the events of all threads
  std::string name{};     // the key, if it was missed or counted
};

// Why a read missed.
enum class Cause : uint8_t { kNeverStored, kExpired, kEvicted, kDeleted, kRefused };
inline constexpr auto kCauseNames =
    std::to_array<std::string_view>({"never_stored", "expired", "evicted", "deleted", "refused"});

// What memcached tells of the first miss after an item has gone.
enum class Absence : uint8_t { kUnexplained, kExpired, kFlushed };

constexpr bool has_passed(uint32_t expires_at, uint32_t now) {
  return expires_at != 0 && expires_at <= now;
}

}  // namespace larder::telemetry
