// Items that are likely to go together are appended to the same segments, so that few need copying
// when they do. Each such run of segments is a stream.
#pragma once

#include <cstdint>

#include "memory/eviction/mark.hpp"
#include "memory/eviction/reserves.hpp"

namespace larder::memory {

using Stream = uint8_t;

// Each band of size has one for written items, one for filled ones, and one for all that have been
// hit or have outlived their neighbours. Each reserve has one of its own.
constexpr unsigned kOpenStreams = 3 * kBands;
constexpr unsigned kStreams = kOpenStreams + Reserves::kMost;

constexpr Stream stream_for(History history, size_t item_bytes, unsigned reserve) {
  if (reserve != 0) return static_cast<Stream>(kOpenStreams + reserve - 1);
  const auto stage = static_cast<unsigned>(std::min(history, History::kDelivered));
  return static_cast<Stream>(stage * kBands + band_of(item_bytes));
}

constexpr Stream stream_for_survivors(Stream stream) {
  return stream < kOpenStreams ? 2 * kBands + stream % kBands : stream;
}

// 0 for none.
constexpr unsigned reserve_of(Stream stream) {
  return stream < kOpenStreams ? 0 : stream - kOpenStreams + 1;
}

}  // namespace larder::memory
