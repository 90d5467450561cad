// The queues that items wait in, and the measure of their age.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>

namespace larder::memory {

// Items of very different sizes are judged apart: under 256 bytes, 2 KiB, 16 KiB, and the rest.
constexpr unsigned kBands = 4;

constexpr unsigned band_of(size_t item_bytes) {
  return std::min((static_cast<unsigned>(std::bit_width(item_bytes >> 8)) + 2) / 3, kBands - 1);
}

// A new item enters one of the first two. If it is used there, it goes on to the third.
enum class Stage : uint8_t {
  kAsked,    // stored after a get missed it, so its one certain use is over
  kUnasked,  // stored for a read that is yet to come
  kMain,
};

using Queue = uint8_t;
constexpr unsigned kEntryQueues = 2 * kBands;
constexpr unsigned kQueues = 3 * kBands;

constexpr Queue queue_of(Stage stage, unsigned band) {
  return static_cast<Queue>(static_cast<unsigned>(stage) * kBands + band);
}
constexpr Stage stage_of(Queue queue) {
  return static_cast<Stage>(queue / kBands);
}
constexpr unsigned band_in(Queue queue) {
  return queue % kBands;
}

// Age is counted in ticks, which pass as the cache is used and not with the time of day. A stamp
// is a tick's low bits. They wrap, which at worst spares a forgotten item for a little longer.
constexpr unsigned kTicksPerFill = 64;
constexpr unsigned kStamps = 1024;
// Uses closer together than this count as one, and so no new item is dropped sooner.
constexpr unsigned kLeastAge = 3;

constexpr unsigned age_of(unsigned stamp, unsigned now) {
  // Another thread may have seen a later tick than `now`.
  constexpr unsigned kSlack = 8;
  return std::max((now + kSlack - stamp) % kStamps, kSlack) - kSlack;
}

}  // namespace larder::memory
