// What a segment is packed with. Nothing is aligned.
//
//   item:   key length (1) | state (1) | shape (2) | CAS and traits (5) | stamp (1)
//           | access time (3) | key | flags (4)? | expiry (4)? | top of the CAS (4)?
//           | dictionary (1) and raw length (3)? | value
//   chunk:  0 (1) | state (1) | length (2) | back link (8) | next chunk (8) | part of a value
//
// The shape holds the value's length as it is stored, and says which optional fields are there. A
// key that shares its start with others begins with shared length (1) | slot (1) in its place.
// A value over kMaxInlineBytes is "spread": its item holds first chunk (8) | blob (8) | length (4).
// The chunks hold the front of the value, and the blob the rest. No record is therefore much over
// 2 KiB, and little is lost at the end of a segment whatever the sizes.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string_view>

#include "larder/engine.h"
#include "memory/eviction/mark.hpp"
#include "memory/items/blob.hpp"
#include "memory/items/time.hpp"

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

// A key without the start that it shares with others. See Keys.
struct StoredKey {
  static constexpr size_t kReferenceBytes = 2;

  size_t bytes() const { return rest.size() + (shared_bytes != 0 ? kReferenceBytes : 0); }

  std::string_view rest;
  unsigned shared_bytes = 0;
  unsigned slot = 0;
};

struct Compression {
  uint32_t bytes = 0;  // 0 if the value is raw
  uint8_t dictionary = 0;
};

// How an item that is being restored lay in memory before.
struct Layout {
  std::optional<std::string_view> pattern;  // of its key, if that is known; empty for none
  Compression compression{};                // if so, the frames stand in for the value
};

// All that an item's record says, but for its key and value.
struct Fields {
  size_t stored_bytes() const {
    return compression.bytes != 0 ? compression.bytes : item.value_bytes;
  }

  larder_item item;         // with the expiry as it is stored
  bool is_dated = false;    // the expiry is a date, and not a time on the host's clock
  bool may_expire = false;  // leave room for an expiry even if there is none
  Compression compression{};
};

// A view of one record, to pass by value.
class Record {
 public:
  static constexpr size_t kMaxInlineBytes = 2047;
  static constexpr size_t kChunkHeaderBytes = 20;
  static constexpr size_t kMaxChunkValueBytes = 2048 - kChunkHeaderBytes;
  static constexpr size_t kMaxCompressibleBytes = (1 << 24) - 1;
  static constexpr size_t kFieldBytes = 4;
  static constexpr size_t kLeastBytes = 14;

  Record() = default;
  explicit Record(char* at) : at_(at) {}
  explicit operator bool() const { return at_ != nullptr; }
  char* address() const { return at_; }

  static size_t bytes_for(StoredKey key, const Fields& fields) {
    return bytes_of(key.bytes(), shape_for(fields));
  }
  static size_t item_bytes_for(StoredKey key, const Fields& fields) {
    return raw_bytes_of(key.bytes(), shape_for(fields), fields.item.value_bytes);
  }
  // A spread item starts with no chunks, and takes over `blob`.
  static Record write_item(char* at, const StoredKey& key, const Fields& fields, Mark mark,
                           const char* value, Blob* blob);
  // Whether `overwrite` will do: the value is raw and as long, and has the same fields beside it.
  bool has_shape_for(const Fields& fields) const {
    return shape() == shape_for(fields) && !is_compressed() &&
           (!is_spread() || spread_bytes() == fields.item.value_bytes);
  }
  // Keeps the key and the mark.
  void overwrite(const Fields& fields, const char* front, Blob* blob) const;
  static Record write_chunk(char* at, Record previous, std::string_view piece);
  // Copies the record, and mends the links between it and its chunks.
  Record copy_to(char* at) const;

  size_t bytes() const {
    return is_chunk() ? kChunkHeaderBytes + shape() : bytes_of(key_bytes(), shape());
  }
  bool is_chunk() const { return key_bytes() == 0; }
  bool is_dead() const { return (state() & kHistoryMask) == kHistoryMask; }
  void mark_dead() const { set_state(state() | kHistoryMask); }

  // The rest are for items.
  StoredKey key() const {
    const char* const start = at_ + kHeaderBytes;
    const size_t skipped = (traits() & kSharesKey) != 0 ? StoredKey::kReferenceBytes : 0;
    const unsigned reference = skipped != 0 ? load<uint16_t>(start) : 0;
    return {{start + skipped, key_bytes() - skipped}, reference & 255, reference >> 8};
  }
  // The value's length as clients see it, and as it is stored.
  size_t value_bytes() const {
    return is_compressed() ? load<uint32_t>(field(kCompressed)) >> 8 : stored_bytes();
  }
  size_t stored_bytes() const { return is_spread() ? spread_bytes() : inline_bytes(); }
  // With its value, wherever that lies.
  size_t held_bytes() const {
    return bytes_of(key_bytes(), shape()) + (is_spread() ? spread_bytes() : 0);
  }
  // The same, were it raw. The eviction policy counts these, so compression changes nothing there.
  size_t item_bytes() const {
    return is_compressed() ? raw_bytes_of(key_bytes(), shape(), value_bytes()) : held_bytes();
  }
  Fields fields(Time time) const;
  // Returns where the value starts, unless it is spread.
  const char* describe(Time time, larder_item& item) const;
  larder_item describe(Time time) const {
    larder_item item;
    describe(time, item);
    return item;
  }

  bool is_dated() const { return (traits() & kDated) != 0; }
  int64_t expires_at(Time time) const {
    if (!has(kHasExpiry)) return 0;
    const int64_t stored = load<uint32_t>(field(kHasExpiry));
    return is_dated() ? time.time_of(stored) : stored;
  }
  bool is_expired(Time time) const { return larder_is_expired(expires_at(time), time.now) != 0; }
  // Sets the expiry, the marks and the CAS. False if the record has no room for them.
  [[nodiscard]] bool try_relabel(const Fields& fields) const;

  bool was_fetched() const { return (state() & LARDER_FETCHED) != 0; }
  void note_read(int64_t now) const;

  Mark mark() const {
    return {static_cast<History>((state() & kHistoryMask) >> kHistoryShift),
            load<uint8_t>(at_ + kStampAt) | state() >> kStampShift << 8};
  }
  bool has_mark(Mark mark) const {
    return load<uint8_t>(at_ + kStampAt) == static_cast<uint8_t>(mark.stamp) &&
           (state() & ~kMarksMask) == state_bits_of(mark);
  }
  void set_mark(Mark mark) const {
    set_state((state() & kMarksMask) | state_bits_of(mark));
    store(at_ + kStampAt, static_cast<uint8_t>(mark.stamp));
  }

  bool is_compressed() const { return has(kCompressed); }
  Compression compression() const {
    if (!is_compressed()) return {};
    return {static_cast<uint32_t>(stored_bytes()), load<uint8_t>(field(kCompressed))};
  }

  // Its value lies in it, and is raw.
  bool is_plain() const { return (shape() & (kSpread | kCompressed)) == 0; }
  bool is_spread() const { return has(kSpread); }
  std::string_view inline_value() const { return {field(kSpread), inline_bytes()}; }
  Blob* blob() const { return is_spread() ? load<Blob*>(field(kSpread) + kBlobAt) : nullptr; }
  // Of a spread item or a chunk.
  Record next_chunk() const { return Record(load<char*>(next_link())); }
  std::string_view chunk_value() const { return {at_ + kChunkHeaderBytes, shape()}; }

  // Calls visit(piece) for each part of the value as it is stored, in order.
  template <typename Visit>
  void for_each_piece(Visit visit) const {
    if (!is_spread()) return visit(inline_value());
    for (Record chunk = next_chunk(); chunk; chunk = chunk.next_chunk()) visit(chunk.chunk_value());
    if (blob() != nullptr)
      blob()->for_each_piece([&](std::string_view piece, bool) { visit(piece); });
  }

 private:
  static constexpr size_t kStateAt = 1, kShapeAt = 2, kCasAt = 4, kTraitsAt = 8;
  static constexpr size_t kStampAt = 9, kAccessAt = 10;
  static constexpr size_t kHeaderBytes = kLeastBytes - 1;
  static constexpr size_t kBackLinkAt = 4, kNextLinkAt = 12;
  static constexpr size_t kBlobAt = 8, kSpreadLengthAt = 16, kSpreadBytes = 20;
  static constexpr unsigned kShortCasBits = 38;
  static constexpr uint32_t kAccessMask = (1 << 24) - 1;

  // The state's low bits are the item's larder_marks. Then comes its history, which is all ones if
  // the record is dead, and the top of its stamp.
  static constexpr unsigned kMarksMask = 7, kHistoryShift = 3, kHistoryMask = 0x38, kStampShift = 6;
  static_assert(kHistories <= 7 && kStamps == 1 << 10);
  // The traits' low bits belong to the CAS.
  static constexpr unsigned kTraitsCasMask = 0x3f, kDated = 0x40, kSharesKey = 0x80;
  // The shape's high bits, in the order of their fields.
  enum Field : unsigned {
    kHasFlags = 0x800,
    kHasExpiry = 0x1000,
    kLongCas = 0x2000,
    kCompressed = 0x4000,
    kSpread = 0x8000,
  };

  static unsigned state_bits_of(Mark mark) {
    return static_cast<unsigned>(mark.history) << kHistoryShift | mark.stamp >> 8 << kStampShift;
  }

  static unsigned shape_for(const Fields& fields) {
    const larder_item& item = fields.item;
    const auto stored = static_cast<unsigned>(fields.stored_bytes());
    const bool is_large = item.value_bytes > kMaxInlineBytes;
    const bool has_expiry = item.expires_at != 0 || fields.may_expire || is_large;
    const bool has_long_cas = item.cas >> kShortCasBits != 0 || is_large;
    return (stored > kMaxInlineBytes ? kSpread : stored) | (item.flags != 0 ? kHasFlags : 0U) |
           (has_expiry ? kHasExpiry : 0U) | (has_long_cas ? kLongCas : 0U) |
           (fields.compression.bytes != 0 ? kCompressed : 0U);
  }

  // For each set of a shape's high bits: the header, those fields, and a spread value's links.
  static constexpr auto kFixedBytes = [] {
    std::array<uint8_t, 32> bytes{};
    for (unsigned set = 0; set < bytes.size(); ++set) {
      bytes[set] = static_cast<uint8_t>(kHeaderBytes + kFieldBytes * std::popcount(set % 16) +
                                        set / 16 * kSpreadBytes);
    }
    return bytes;
  }();

  static size_t bytes_of(size_t key_bytes, unsigned shape) {
    return kFixedBytes[shape / kHasFlags] + key_bytes + (shape & kMaxInlineBytes);
  }

  static size_t raw_bytes_of(size_t key_bytes, unsigned shape, size_t value_bytes) {
    const unsigned fields = shape & (kHasFlags | kHasExpiry | kLongCas);
    return bytes_of(key_bytes, fields | (value_bytes > kMaxInlineBytes ? kSpread : 0U)) +
           value_bytes;
  }

  unsigned traits() const { return load<uint8_t>(at_ + kTraitsAt); }
  size_t key_bytes() const { return load<uint8_t>(at_); }
  unsigned state() const { return load<uint8_t>(at_ + kStateAt); }
  void set_state(unsigned state) const { store(at_ + kStateAt, static_cast<uint8_t>(state)); }
  unsigned shape() const { return load<uint16_t>(at_ + kShapeAt); }
  size_t inline_bytes() const { return shape() & kMaxInlineBytes; }
  bool has(Field bit) const { return (shape() & bit) != 0; }
  char* field(Field bit) const {
    return at_ + key_bytes() + kFixedBytes[(shape() & (bit - 1)) / kHasFlags];
  }
  uint32_t spread_bytes() const { return load<uint32_t>(field(kSpread) + kSpreadLengthAt); }
  char* next_link() const { return is_chunk() ? at_ + kNextLinkAt : field(kSpread); }
  char* write_fields(char* at, unsigned shape, const Fields& fields, bool shares_key) const;
  void set_short_cas_and_traits(const Fields& fields, bool shares_key) const;
  uint32_t access_stamp() const;
  void set_access_stamp(int64_t time) const;

  char* at_ = nullptr;
};

}  // namespace larder::memory
