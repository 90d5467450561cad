// Format 1. A key is the generation, as 8 big-endian bytes, and the item's key: so what a flush
// kills is one range of keys. A value is the header and the item's value. Release 0.2.0 may have
// left entries with an empty key or an empty value, which are no items.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "common/numbers.hpp"
#include "disk/common/record.hpp"

namespace larder::rocks {

constexpr size_t kGenerationBytes = 8;

inline void append_key(std::string& bytes, uint64_t generation, std::string_view key) {
  std::array<char, kGenerationBytes> prefix{};
  store_big_endian(prefix.data(), generation);
  bytes.append(prefix.data(), prefix.size()).append(key);
}

inline std::string first_key_of(uint64_t generation) {
  std::string bytes;
  append_key(bytes, generation, {});
  return bytes;
}

// The least key that is greater.
inline std::string key_after(std::string_view key) {
  return std::string(key) + '\0';
}

inline std::string_view item_key_of(std::string_view stored_key) {
  return stored_key.substr(std::min(kGenerationBytes, stored_key.size()));
}

inline std::optional<disk::Record> parse_record(std::string_view stored) {
  const std::optional<disk::Header> header = disk::take_header(stored);
  if (!header || header->item.value_bytes != stored.size()) return std::nullopt;
  return disk::Record{*header, stored};
}

}  // namespace larder::rocks
