// The formats of a snapshot. Numbers are little-endian, with their bytes in brackets. A number
// marked (v) takes seven bits to a byte, the low ones first, with the top bit set while more
// follow.
//
//   "LARDERSNAPSHOT\r\n" | version (4) | last CAS (8) | time of a delayed flush (8)
//   | tables and annex, from format 2 on | items | 0 (1) | XXH3-64 of all before it (8)
//
// Format 2 keeps an item as it lies in memory, so that it takes no more room in the file, and no
// more once it is restored. With the same secret it also falls in the same shard.
//
//   tables:     hash secret (136) | count (v) | key patterns | count (v) | dictionaries
//   pattern:    length (1) | text
//   dictionary: number (1) | 1 + its Kind, or 0 if it gets no new values (1) | tenant (8)
//               | length (v) | text
//   annex:      any number of: 1 (1) | length (v) | a part of what the layer below keeps
//   item:       traits (1) | [pattern (v) | bytes shared with it (1)] | length of the key's rest
//   (1)
//               | [flags (4)] | [expiry (4)] | access time (4) | CAS (v) | value length (v)
//               | [dictionary (1) | length of the frames (v)] | the key's rest | value or frames
//
// compression/frames.hpp describes the frames. Format 1 has only whole keys and raw values.
//
//   item:       key length (1) | marks (1) | flags (4) | value length (4) | expiry (4)
//               | access time (4) | CAS (8) | key | value
#pragma once

#include <cstdint>
#include <string_view>

namespace larder::memory::snapshot {

constexpr std::string_view kMagic = "LARDERSNAPSHOT\r\n";
constexpr uint32_t kVersion = 2;
constexpr unsigned kAnnexPart = 1;  // in the place of an item's traits

enum Trait : unsigned {
  kMarks = 7,
  kHasFlags = 0x08,
  kHasExpiry = 0x10,
  kSharesKey = 0x20,
  kIsCompressed = 0x40,
  kIsItem = 0x80,
};

}  // namespace larder::memory::snapshot
