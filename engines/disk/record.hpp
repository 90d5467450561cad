#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "larder/engine.h"

namespace larder::disk {

// What is stored about an item besides its key and value.
struct Header {
  larder_item item{};       // accessed_at is the time of the last write
  uint64_t sequence = 0;    // orders all writes, and is the CAS unless the write kept or chose one
  uint64_t generation = 0;  // how many flushes had taken effect when it was written
};

struct Record {
  Header header;
  std::string_view value;
};

// Format 1: eight LEB128 numbers, as listed in docs/disk-engines.md.
void append_header(std::string& bytes, const Header& header);
// Removes a header from the front of `bytes`. Nothing if there is no whole one.
std::optional<Header> take_header(std::string_view& bytes);

// Tells the living from the dead at one moment. Dead records stay on disk until they are purged.
struct Horizon {
  int64_t now = 0;
  uint64_t generation = 0;
  uint64_t evicted_below = 0;  // a sequence number

  bool is_flushed(const Header& header) const { return header.generation < generation; }
  bool is_evicted(const Header& header) const { return header.sequence < evicted_below; }
  bool is_expired(const Header& header) const {
    return larder_is_expired(header.item.expires_at, now) != 0;
  }
  bool is_live(const Header& header) const {
    return !is_flushed(header) && !is_evicted(header) && !is_expired(header);
  }
};

}  // namespace larder::disk
