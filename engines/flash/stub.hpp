#pragma once

#include <cstdint>
#include <optional>

#include "larder/engine.h"
#include "memory/items/time.hpp"

namespace larder::flash {

using memory::Time;

// Where an item's record lies.
struct Place {
  bool operator==(const Place&) const = default;

  uint64_t address;  // among the pages, or in the staging area
  bool is_staged = false;
};

// What can change of an item while its record stays as it is.
struct Label {
  bool operator==(const Label&) const = default;

  int64_t expires_at(Time time) const { return is_dated ? time.time_of(expiry) : expiry; }
  bool is_expired(Time time) const { return larder_is_expired(expires_at(time), time.now) != 0; }
  void set_expiry(int64_t expires_at, bool as_date, Time time) {
    is_dated = as_date && expires_at != 0;
    const int64_t stored = is_dated ? time.date_of(expires_at) : expires_at;
    expiry =
        stored == 0 ? 0 : static_cast<uint32_t>(std::clamp<int64_t>(stored, 1, UINT32_MAX - 1));
  }

  uint32_t expiry = 0;
  bool is_dated = false;  // the expiry is a date, and not a time on the host's clock
  uint32_t marks = 0;
  std::optional<uint64_t> cas;  // if it is no longer the one in the record
};

// All that the memory keeps of an item on the disk.
struct Stub {
  uint64_t hash;
  Place place;
  uint32_t bytes;  // of its record; the index rounds it up, by under 2%
  Label label;
  uint8_t streak = 0;    // reads in close succession; 0 if there was none since it left the memory
  uint8_t epoch = 0;     // of the last read
  uint32_t used_at = 0;  // when that epoch last saw any
};

}  // namespace larder::flash
