#pragma once

#include <array>
#include <cstdint>

#if defined(__SSE2__)
#include <emmintrin.h>
#endif

namespace larder::memory {

// One cache line of the index: ten offsets into the arena, each with a byte of its key's hash.
struct alignas(64) Bucket {
  static constexpr unsigned kSlots = 10;
  static constexpr uint8_t kEmpty = 0;

  std::array<uint8_t, kSlots> tags;
  std::array<uint8_t, kSlots> offset_tops;
  // The entries that passed this bucket on their way to a later one, in four sorts by their tags,
  // so that most searches for an absent key end here. A count that reaches 255 stays there.
  std::array<uint8_t, 4> passers;
  std::array<uint32_t, kSlots> offset_bottoms;

  static uint8_t tag_of(uint64_t hash) {
    const auto tag = static_cast<uint8_t>(hash);
    return tag == kEmpty ? 1 : tag;
  }

  static size_t sort_of(uint64_t hash) { return hash / 2 % 4; }  // the same for its tag
  bool was_passed_by(uint64_t hash) const { return passers[sort_of(hash)] != 0; }
  bool was_passed() const { return passers != decltype(passers){}; }
  void count_passer(uint64_t hash, int change) {
    uint8_t& count = passers[sort_of(hash)];
    if (count != UINT8_MAX) count = static_cast<uint8_t>(count + change);
  }

  uint64_t offset(unsigned slot) const {
    return uint64_t{offset_tops[slot]} << 32 | offset_bottoms[slot];
  }

  void set_offset(unsigned slot, uint64_t offset) {
    offset_tops[slot] = static_cast<uint8_t>(offset >> 32);
    offset_bottoms[slot] = static_cast<uint32_t>(offset);
  }

  // A bit for each slot that has this tag.
  unsigned match(uint8_t tag) const {
#if defined(__SSE2__)
    const __m128i front = _mm_load_si128(reinterpret_cast<const __m128i*>(this));
    const __m128i wanted = _mm_set1_epi32(static_cast<int>(tag * 0x0101'0101U));
    const int equal = _mm_movemask_epi8(_mm_cmpeq_epi8(front, wanted));
    return static_cast<unsigned>(equal) & ((1U << kSlots) - 1);
#else
    return match_portably(tag);
#endif
  }

  unsigned match_portably(uint8_t tag) const {
    unsigned slots = 0;
    for (unsigned slot = 0; slot < kSlots; ++slot) slots |= (tags[slot] == tag ? 1U : 0U) << slot;
    return slots;
  }
};

static_assert(sizeof(Bucket) == 64);

}  // namespace larder::memory
