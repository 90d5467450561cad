// What an item carries for the eviction policy: how it has been used, and when last.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>

namespace larder::memory {

enum class History : uint8_t {
  kWritten,    // stored for a read that is yet to come
  kFilled,     // stored after a get missed it, or read at once: its one certain use is over
  kDelivered,  // written, and read later
  kHitOnce,
  kHitTwice,
  kHitThrice,
  kHitOften,
};
constexpr unsigned kHistories = 7;

constexpr History after_hit(History history) {
  if (history == History::kWritten) return History::kDelivered;
  const unsigned next = static_cast<unsigned>(std::max(history, History::kDelivered)) + 1;
  return static_cast<History>(std::min(next, kHistories - 1));
}

constexpr History after_write(History history) {
  return history == History::kFilled ? History::kWritten : history;
}

// Time is counted in ticks, which pass as new items fill the memory. A stamp is a tick's low bits.
// They wrap after 16 fills, which at worst spares a forgotten item for a little longer.
constexpr unsigned kTicksPerFill = 64;
constexpr unsigned kStamps = 1024;

constexpr unsigned age_of(unsigned stamp, unsigned now) {
  // Another thread may have seen a later tick than `now`.
  constexpr unsigned kSlack = 32;
  return std::max((now + kSlack - stamp) % kStamps, kSlack) - kSlack;
}

struct Mark {
  bool operator==(const Mark&) const = default;

  History history;
  unsigned stamp;
};

// Uses within one tick are one use.
constexpr Mark after_read(Mark mark, unsigned now) {
  if (age_of(mark.stamp, now) != 0) return {after_hit(mark.history), now};
  return {std::max(mark.history, History::kFilled), mark.stamp};
}

// Items of very different sizes are used differently: under 256 bytes, 2 KiB, 16 KiB, and the rest.
constexpr unsigned kBands = 4;

constexpr unsigned band_of(size_t item_bytes) {
  return unsigned{item_bytes >= 256} + unsigned{item_bytes >= 2048} + unsigned{item_bytes >= 16384};
}

constexpr size_t least_bytes_in(unsigned band) {
  return size_t{32} << 3 * band;
}

// Evidence is kept for each class of item, and each span of ages: four to a doubling.
constexpr unsigned kClasses = kBands * kHistories;
constexpr unsigned kSpans = 36;

constexpr unsigned class_of(History history, size_t item_bytes) {
  return band_of(item_bytes) * kHistories + static_cast<unsigned>(history);
}

constexpr unsigned span_of(unsigned age) {
  const unsigned shift = static_cast<unsigned>(std::bit_width(age | 4)) - 3;
  return 4 * shift + (age >> shift);
}

constexpr unsigned first_age_in(unsigned span) {
  return span < 4 ? span : (4 + span % 4) << (span / 4 - 1);
}

// By table, for those who weigh many items.
inline constexpr auto kSpanOfAge = [] {
  std::array<uint8_t, kStamps> spans{};
  for (unsigned age = 0; age < kStamps; ++age) spans[age] = static_cast<uint8_t>(span_of(age));
  return spans;
}();

static_assert(first_age_in(kSpans) == kStamps && span_of(kStamps - 1) == kSpans - 1);

}  // namespace larder::memory
