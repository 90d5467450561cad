#include "format.hpp"

#include <algorithm>
#include <cstring>
#include <vector>

#include "common/numbers.hpp"
#include "larder/engine.h"
#include "resp.hpp"

namespace larder::valkey {
namespace {

// No UTF-8 text starts with this byte. The last is the format's version.
constexpr std::string_view kSignature = "\xF7L\x01";

// CRC-16/XMODEM, by which the cluster places keys.
constexpr auto kCrcTable = [] {
  std::array<uint16_t, 256> table{};
  for (uint32_t byte = 0; byte < table.size(); ++byte) {
    uint32_t crc = byte << 8;
    for (int bit = 0; bit < 8; ++bit) crc = (crc & 0x8000) != 0 ? crc << 1 ^ 0x1021 : crc << 1;
    table[byte] = static_cast<uint16_t>(crc);
  }
  return table;
}();

uint16_t crc16(std::string_view bytes, uint16_t crc = 0) {
  for (const unsigned char byte : bytes) {
    crc = static_cast<uint16_t>(crc << 8 ^ kCrcTable[crc >> 8 ^ byte]);
  }
  return crc;
}

bool has_brace(std::string_view key) {
  return key.find('{') != std::string_view::npos;
}

template <size_t kWidth>
uint64_t take_number(const char*& at) {
  std::array<char, 8> wide{};
  std::memcpy(wide.data() + wide.size() - kWidth, at, kWidth);
  at += kWidth;
  return load_big_endian<uint64_t>(wide.data());
}

template <size_t kWidth>
void put_number(char*& at, uint64_t number) {
  std::array<char, 8> wide{};
  store_big_endian(wide.data(), number);
  at = std::copy(wide.end() - kWidth, wide.end(), at);
}

}  // namespace

Names::Names(std::string prefix) : prefix_(std::move(prefix)), prefix_crc_(crc16(prefix_)) {}

std::string Names::of_item(std::string_view key) const {
  std::string name = prefix_;
  for (const char c : key) {
    name += c;
    if (c == '{') name += '}';
  }
  return name;
}

void Names::put_item(std::string& out, std::string_view key) const {
  has_brace(key) ? put_word(out, of_item(key)) : put_word(out, prefix_, key);
}

uint16_t Names::slot_of_item(std::string_view key) const {
  return (has_brace(key) ? crc16(of_item(key)) : crc16(key, prefix_crc_)) % kSlots;
}

std::optional<std::string> Names::key_of(std::string_view name) const {
  if (!name.starts_with(prefix_)) return std::nullopt;
  std::string key;
  for (size_t at = prefix_.size(); at < name.size(); ++at) {
    key += name[at];
    if (name[at] == '{' && name.substr(++at, 1) != "}") return std::nullopt;
  }
  if (key.empty() || key.size() > LARDER_MAX_KEY_BYTES) return std::nullopt;
  return key;
}

std::string Names::of_note(std::string_view tag) const {
  return prefix_ + '{' + std::string(tag) + '}';
}

uint16_t Names::slot_of_note(std::string_view tag) {
  return crc16(tag) % kSlots;
}

std::string Names::tag_in_slot(size_t slot) {
  static const std::vector<uint32_t> kTags = [] {
    std::vector<uint32_t> tags(kSlots);
    for (uint32_t tag = 1, missing = kSlots; missing > 0; ++tag) {
      uint32_t& found = tags[slot_of_note(std::to_string(tag))];
      if (found != 0) continue;
      found = tag;
      --missing;
    }
    return tags;
  }();
  return std::to_string(kTags[slot]);
}

std::optional<Header> Header::parse(std::string_view stored) {
  if (stored.size() < kBytes || !stored.starts_with(kSignature)) return std::nullopt;
  const char* at = stored.data() + kSignature.size();
  return Header{.flags = static_cast<uint32_t>(take_number<4>(at)),
                .marks = static_cast<uint8_t>(take_number<1>(at)),
                .cas = take_number<8>(at),
                .expires_at = static_cast<int64_t>(take_number<5>(at)),
                .stored_at = static_cast<int64_t>(take_number<5>(at)),
                .value_bytes = static_cast<uint32_t>(take_number<4>(at))};
}

std::array<char, Header::kBytes> Header::bytes() const {
  std::array<char, kBytes> stored{};
  char* at = std::ranges::copy(kSignature, stored.data()).out;
  put_number<4>(at, flags);
  put_number<1>(at, marks);
  put_number<8>(at, cas);
  put_number<5>(at, expires_at);
  put_number<5>(at, stored_at);
  put_number<4>(at, value_bytes);
  return stored;
}

}  // namespace larder::valkey
