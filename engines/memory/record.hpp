// What a segment is packed with. Nothing is aligned.
//
//   item:   key length (1) | state (1) | shape (2) | CAS (5) | stamp (1) | access time (3) | key
//           | flags (4)? | expiry (4)? | top of the CAS (3)? | value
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
#include "memory/time.hpp"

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

enum class Standing : uint8_t {
  kNew,   // in an entry queue, and stamped with its arrival
  kUsed,  // in an entry queue, and bound for the main one
  kMain,
  kProven,  // used again in the main queue, which earns it one more lap
};

// All that an item's record says, but for its key and value.
struct Fields {
  larder_item item;         // with the expiry as it is stored
  bool is_dated = false;    // the expiry is a date, and not a time on the host's clock
  bool may_expire = false;  // leave room for an expiry even if there is none
};

// A view of one record, to pass by value.
class Record {
 public:
  static constexpr size_t kMaxInlineBytes = 2047;
  static constexpr size_t kChunkHeaderBytes = 20;
  static constexpr size_t kMaxChunkValueBytes = 2048 - kChunkHeaderBytes;

  Record() = default;
  explicit Record(char* at) : at_(at) {}
  explicit operator bool() const { return at_ != nullptr; }
  char* address() const { return at_; }

  static size_t bytes_for(size_t key_bytes, const Fields& fields) {
    return bytes_of(key_bytes, shape_for(fields));
  }
  // A spread item starts with no chunks, and takes over `blob`.
  static Record write_item(char* at, std::string_view key, const Fields& fields, const char* value,
                           Blob* blob);
  // Replaces a spread value and its fields with others of the same sizes.
  void overwrite_spread(std::string_view key, const Fields& fields, const char* front,
                        Blob* blob) const;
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
  // With its value, wherever that lies.
  size_t item_bytes() const { return bytes() + (is_spread() ? spread_bytes() : 0); }
  void describe(Time time, larder_item& item) const;
  larder_item describe(Time time) const {
    larder_item item;
    describe(time, item);
    return item;
  }

  bool is_dated() const { return has(kDated); }
  int64_t expires_at(Time time) const {
    if (!has(kHasExpiry)) return 0;
    const int64_t stored = load<uint32_t>(field(kHasExpiry));
    return is_dated() ? time.time_of(stored) : stored;
  }
  bool is_expired(Time time) const { return larder_is_expired(expires_at(time), time.now) != 0; }
  // False if the record has no room for one.
  [[nodiscard]] bool try_set_expiry(const Fields& fields) const;

  bool was_fetched() const { return (state() & LARDER_FETCHED) != 0; }
  void note_read(int64_t now) const;

  Standing standing() const { return static_cast<Standing>(state() >> kStandingShift & 3); }
  bool is_main() const { return standing() >= Standing::kMain; }
  unsigned stamp() const { return load<uint8_t>(at_ + kStampAt) | state() >> kStampShift << 8; }
  void set_use(Standing standing, unsigned stamp) const {
    set_state((state() & (kMarksMask | kDead)) | static_cast<unsigned>(standing) << kStandingShift |
              stamp >> 8 << kStampShift);
    store(at_ + kStampAt, static_cast<uint8_t>(stamp));
  }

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
  static constexpr size_t kStateAt = 1, kShapeAt = 2, kCasAt = 4, kStampAt = 9, kAccessAt = 10;
  static constexpr size_t kHeaderBytes = 13;
  static constexpr size_t kBackLinkAt = 4, kNextLinkAt = 12;
  static constexpr size_t kBlobAt = 8, kSpreadLengthAt = 16, kSpreadBytes = 20;
  static constexpr unsigned kShortCasBits = 40;
  static constexpr uint32_t kAccessMask = (1 << 24) - 1;

  // The state's low bits are the item's larder_marks, and its high bits the top of the stamp.
  static constexpr unsigned kMarksMask = 7, kDead = 8, kStandingShift = 4, kStampShift = 6;
  // The shape's high bits, in the order of their fields.
  enum Field : unsigned {
    kHasFlags = 0x800,
    kHasExpiry = 0x1000,
    kLongCas = 0x2000,
    kSpread = 0x4000,
    kDated = 0x8000  // has no field
  };

  static unsigned shape_for(const Fields& fields) {
    const larder_item& item = fields.item;
    const bool spread = item.value_bytes > kMaxInlineBytes;
    return (spread ? kSpread | kHasExpiry : item.value_bytes) | (item.flags != 0 ? kHasFlags : 0U) |
           (item.expires_at != 0 || fields.may_expire ? kHasExpiry : 0U) |
           (fields.is_dated ? kDated : 0U) | (item.cas >> kShortCasBits != 0 ? kLongCas : 0U);
  }

  static size_t fields_bytes(unsigned shape) {
    return (shape & kHasFlags ? 4 : 0) + (shape & kHasExpiry ? 4 : 0) + (shape & kLongCas ? 3 : 0);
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
  uint32_t spread_bytes() const { return load<uint32_t>(field(kSpread) + kSpreadLengthAt); }
  char* next_link() const { return is_chunk() ? at_ + kNextLinkAt : field(kSpread); }
  uint32_t access_stamp() const;
  void set_access_stamp(int64_t time) const;

  char* at_ = nullptr;
};

}  // namespace larder::memory
