// What a segment is packed with. Nothing is aligned.
//
//   item:   key length (1) | state (1) | shape (2) | CAS (6) | access time (3) | key
//           | flags (4)? | expiry (4)? | top of the CAS (2)? | value
//   chunk:  0 (1) | state (1) | length (2) | back link (8) | next chunk (8) | part of a value
//
// The shape holds the value's length and says which optional fields are there. A value over
// kMaxInlineBytes is "spread": its item holds first chunk (8) | blob (8) | length (4) in its place.
// The chunks hold the front of the value, and the blob the rest. No record is therefore much over
// 2 KiB, and little is lost at the end of a segment whatever the sizes.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "larder/engine.h"
#include "memory/blob.hpp"

namespace larder::memory {

template <typename Value>
Value load(const char* at) {
  Value value;
  std::memcpy(static_cast<void*>(&value), at, sizeof(Value));  // NOLINT(bugprone-sizeof-expression)
  return value;
}

template <typename Value>
void store(char* at, Value value) {
  std::memcpy(at, static_cast<void*>(&value), sizeof(Value));  // NOLINT(bugprone-sizeof-expression)
}

// A view of one record, to pass by value.
class Record {
 public:
  static constexpr size_t kMaxInlineBytes = 2047;
  static constexpr size_t kChunkHeaderBytes = 20;
  static constexpr size_t kMaxChunkValueBytes = 2048 - kChunkHeaderBytes;
  static constexpr unsigned kMaxHits = 3;

  Record() = default;
  explicit Record(char* at) : at_(at) {}
  explicit operator bool() const { return at_ != nullptr; }
  char* address() const { return at_; }

  static size_t bytes_for(size_t key_bytes, const larder_item& item) {
    return bytes_of(key_bytes, shape_for(item));
  }
  // A spread item starts with no chunks, and takes over `blob`.
  static Record write_item(char* at, std::string_view key, const larder_item& item,
                           const char* value, Blob* blob);
  static Record write_chunk(char* at, Record previous, std::string_view piece);
  // Copies the record, and mends the links between it and its chunks.
  Record copy_to(char* at) const;

  size_t bytes() const {
    return is_chunk() ? kChunkHeaderBytes + shape() : bytes_of(key_bytes(), shape());
  }
  bool is_chunk() const { return key_bytes() == 0; }
  bool is_dead() const { return (state() & kDead) != 0; }
  void mark_dead() const { set_state(state() | kDead); }

  // The rest are for items.
  std::string_view key() const { return {at_ + kHeaderBytes, key_bytes()}; }
  void describe(int64_t now, larder_item& item) const;
  larder_item describe(int64_t now) const {
    larder_item item;
    describe(now, item);
    return item;
  }
  int64_t expires_at() const { return has(kHasExpiry) ? load<uint32_t>(field(kHasExpiry)) : 0; }
  // False if the record has no room for one.
  [[nodiscard]] bool try_set_expiry(int64_t expires_at) const;

  bool was_fetched() const { return (state() & LARDER_FETCHED) != 0; }
  unsigned hits() const { return (state() & kHitsMask) >> kHitsShift; }
  void set_hits(unsigned hits) const { set_state((state() & ~kHitsMask) | hits << kHitsShift); }
  void note_read(int64_t now) const;

  bool is_spread() const { return has(kSpread); }
  std::string_view inline_value() const { return {field(kSpread), inline_bytes()}; }
  Blob* blob() const { return is_spread() ? load<Blob*>(field(kSpread) + kBlobAt) : nullptr; }
  // Of a spread item or a chunk.
  Record next_chunk() const { return Record(load<char*>(next_link())); }
  std::string_view chunk_value() const { return {at_ + kChunkHeaderBytes, shape()}; }

  // Calls visit(piece) for each part of the value, in order.
  template <typename Visit>
  void for_each_piece(Visit visit) const {
    if (!is_spread()) return visit(inline_value());
    for (Record chunk = next_chunk(); chunk; chunk = chunk.next_chunk()) visit(chunk.chunk_value());
    if (blob() != nullptr)
      blob()->for_each_piece([&](std::string_view piece, bool) { visit(piece); });
  }

 private:
  static constexpr size_t kStateAt = 1, kShapeAt = 2, kCasAt = 4, kAccessAt = 10, kHeaderBytes = 13;
  static constexpr size_t kBackLinkAt = 4, kNextLinkAt = 12;
  static constexpr size_t kBlobAt = 8, kSpreadLengthAt = 16, kSpreadBytes = 20;
  static constexpr unsigned kShortCasBits = 48;
  static constexpr uint32_t kAccessMask = (1 << 24) - 1;

  // The state's low bits are the item's larder_marks.
  static constexpr unsigned kMarksMask = 7, kDead = 8, kHitsShift = 4, kHitsMask = 0xf0;
  // The shape's high bits, in the order of their fields.
  enum Field : unsigned {
    kHasFlags = 0x800,
    kHasExpiry = 0x1000,
    kLongCas = 0x2000,
    kSpread = 0x4000
  };

  static unsigned shape_for(const larder_item& item) {
    const bool spread = item.value_bytes > kMaxInlineBytes;
    return (spread ? kSpread | kHasExpiry : item.value_bytes) | (item.flags != 0 ? kHasFlags : 0U) |
           (item.expires_at != 0 ? kHasExpiry : 0U) |
           (item.cas >> kShortCasBits != 0 ? kLongCas : 0U);
  }

  static size_t fields_bytes(unsigned shape) {
    return (shape & kHasFlags ? 4 : 0) + (shape & kHasExpiry ? 4 : 0) + (shape & kLongCas ? 2 : 0);
  }

  static size_t bytes_of(size_t key_bytes, unsigned shape) {
    return kHeaderBytes + key_bytes + fields_bytes(shape) +
           (shape & kSpread ? kSpreadBytes : shape & kMaxInlineBytes);
  }

  size_t key_bytes() const { return load<uint8_t>(at_); }
  unsigned state() const { return load<uint8_t>(at_ + kStateAt); }
  void set_state(unsigned state) const { store(at_ + kStateAt, static_cast<uint8_t>(state)); }
  unsigned shape() const { return load<uint16_t>(at_ + kShapeAt); }
  size_t inline_bytes() const { return shape() & kMaxInlineBytes; }
  bool has(Field bit) const { return (shape() & bit) != 0; }
  char* field(Field bit) const {
    return at_ + kHeaderBytes + key_bytes() + fields_bytes(shape() & (bit - 1));
  }
  char* next_link() const { return is_chunk() ? at_ + kNextLinkAt : field(kSpread); }
  uint32_t access_stamp() const;
  void set_access_stamp(int64_t time) const;

  char* at_ = nullptr;
};

}  // namespace larder::memory
