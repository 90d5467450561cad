#pragma once

#include <array>
#include <bit>
#include <string_view>

#include "memory/items/hash.hpp"
#include "memory/items/record.hpp"

namespace larder::memory {

// The keys of one shard's records. Keys mostly come in families with a long start in common, which
// is kept once: the first key to fall on a slot is its pattern, for as long as any item shares a
// part of it. Needs the shard's lock.
class Keys {
 public:
  using Buffer = std::array<char, LARDER_MAX_KEY_BYTES>;

  static constexpr unsigned kBits = 7;
  static constexpr size_t kSlots = 1 << kBits;

  explicit Keys(const Hasher& hasher) : hasher_(hasher) {}

  // The result is good until the next call, unless it is held. A vacant slot takes `pattern`.
  StoredKey shorten(std::string_view key, std::string_view pattern) {
    if (key.size() < kWordBytes || pattern.size() < kWordBytes) return {key};
    const auto number = static_cast<uint8_t>(load<uint64_t>(key.data()) * kMixer >> (64 - kBits));
    Slot& slot = slots_[number];
    if (slot.holders == 0)
      slot.bytes = static_cast<uint8_t>(pattern.copy(slot.text.data(), kMostBytes));
    const size_t shared = common_bytes(slot.text.data(), key.data(), slot.bytes, key.size());
    if (shared < kLeastBytes) return {key};
    return {key.substr(shared), static_cast<uint8_t>(shared), number};
  }

  // Empty if no key shares it.
  std::string_view pattern(size_t slot) const {
    return {slots_[slot].text.data(), slots_[slot].holders != 0 ? slots_[slot].bytes : size_t{0}};
  }

  void hold(StoredKey key) { slots_[key.slot].holders += key.shared_bytes != 0 ? 1 : 0; }
  void release(StoredKey key) { slots_[key.slot].holders -= key.shared_bytes != 0 ? 1 : 0; }
  void clear() { slots_ = {}; }

  bool matches(Record record, std::string_view key) const {
    const StoredKey stored = record.key();
    return key.size() == stored.shared_bytes + stored.rest.size() &&
           are_same(stored.rest.data(), key.data() + stored.shared_bytes, stored.rest.size()) &&
           are_same(slots_[stored.slot].text.data(), key.data(), stored.shared_bytes);
  }

  std::string_view of(Record record, Buffer& buffer) const {
    const StoredKey stored = record.key();
    if (stored.shared_bytes == 0) return stored.rest;
    std::memcpy(buffer.data(), slots_[stored.slot].text.data(), kMostBytes);
    std::memcpy(buffer.data() + stored.shared_bytes, stored.rest.data(), stored.rest.size());
    return {buffer.data(), stored.shared_bytes + stored.rest.size()};
  }

  uint64_t hash_of(Record record) const {
    Buffer buffer;  // NOLINT: filled by `of`
    return hasher_(of(record, buffer));
  }

 private:
  static constexpr size_t kWordBytes = 8, kLeastBytes = 4, kMostBytes = 48;
  static constexpr uint64_t kMixer = 0x9e3779b97f4a7c15;
  static_assert(std::endian::native == std::endian::little);

  struct alignas(64) Slot {
    std::array<char, kMostBytes> text;
    uint8_t bytes;
    uint64_t holders;
  };

  template <typename Word>
  static Word difference(const char* one, const char* other, size_t at) {
    return load<Word>(one + at) ^ load<Word>(other + at);
  }

  // Both are at least a word long.
  static size_t common_bytes(const char* one, const char* other, size_t bytes, size_t other_bytes) {
    const size_t last = std::min(bytes, other_bytes) - kWordBytes;
    for (size_t at = 0;; at = std::min(at + kWordBytes, last)) {
      const auto bits = difference<uint64_t>(one, other, at);
      if (bits != 0 || at == last) return at + std::countr_zero(bits) / 8;
    }
  }

  // The pieces are short, and a call to memcmp costs more than comparing them.
  static bool are_same(const char* one, const char* other, size_t bytes) {
    if (bytes >= kWordBytes) {
      const size_t last = bytes - kWordBytes;
      auto bits = difference<uint64_t>(one, other, 0) | difference<uint64_t>(one, other, last);
      for (size_t at = kWordBytes; at < last; at += kWordBytes) {
        bits |= difference<uint64_t>(one, other, at);
      }
      return bits == 0;
    }
    if (bytes >= 4) {
      return (difference<uint32_t>(one, other, 0) | difference<uint32_t>(one, other, bytes - 4)) ==
             0;
    }
    return bytes == 0 || (one[0] == other[0] && one[bytes / 2] == other[bytes / 2] &&
                          one[bytes - 1] == other[bytes - 1]);
  }

  const Hasher& hasher_;
  std::array<Slot, kSlots> slots_{};
};

}  // namespace larder::memory
