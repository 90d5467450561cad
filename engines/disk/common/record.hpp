#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "larder/engine.h"

namespace larder::disk {

// What is stored about an item besides its key and value.
struct Header {
  larder_item item{};       // times as stored: see Horizon::item_of. Accessed means written
  uint64_t sequence = 0;    // orders all writes, and is the CAS unless the write kept or chose one
  uint64_t generation = 0;  // how many flushes had taken effect when it was written
  bool is_dated = false;    // the expiry stays at its date when the system's date is stepped
};

struct Record {
  Header header;
  std::string_view value;
};

// In LEB128. `take_number` is false if `bytes` does not start with a whole one.
void append_number(std::string& bytes, uint64_t number);
bool take_number(std::string_view& bytes, uint64_t& number);

// Format 1: eight numbers, as listed in docs/formats.md.
void append_header(std::string& bytes, const Header& header);
// Removes a header from the front of `bytes`. Nothing if there is no whole one.
std::optional<Header> take_header(std::string_view& bytes);

}  // namespace larder::disk
