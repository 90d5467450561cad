// What Larder keeps in the cluster. docs/valkey.md#what-is-stored describes it for its users.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace larder::valkey {

constexpr size_t kSlots = 16384;

// An item's name is the prefix and its key, with {} for each {. A name's first { is thus never the
// start of a hash tag, and names that do have a tag are free for Larder's own notes. Thread-safe.
class Names {
 public:
  explicit Names(std::string prefix);

  std::string of_item(std::string_view key) const;
  // Appends the name as a word of a command.
  void put_item(std::string& out, std::string_view key) const;
  uint16_t slot_of_item(std::string_view key) const;
  // None for a name that no item can have.
  std::optional<std::string> key_of(std::string_view name) const;

  std::string of_note(std::string_view tag) const;
  static uint16_t slot_of_note(std::string_view tag);
  // Of a note that is never stored.
  static std::string tag_in_slot(size_t slot);

 private:
  std::string prefix_;
  uint16_t prefix_crc_;
};

// What precedes an item's value. Its times are Unix seconds on the clock of the item's node.
struct Header {
  static constexpr size_t kBytes = 30;
  static constexpr int64_t kLatest = (int64_t{1} << 40) - 1;

  uint32_t flags = 0;
  uint8_t marks = 0;
  uint64_t cas = 0;
  int64_t expires_at = 0;  // as the key's own expiry, which a GET does not tell; 0 for never
  int64_t stored_at = 0;
  uint32_t value_bytes = 0;

  // None unless `stored` starts with a header of this version.
  static std::optional<Header> parse(std::string_view stored);
  std::array<char, kBytes> bytes() const;
};

}  // namespace larder::valkey
