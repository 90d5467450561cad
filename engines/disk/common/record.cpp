#include "disk/common/record.hpp"

#include <array>

namespace larder::disk {
namespace {

constexpr size_t kHeaderFields = 8;
constexpr size_t kMaxNumberBytes = 10;
// Above the item's 32 bits of marks, where a release that does not know it does not look.
constexpr uint64_t kDatedMark = uint64_t{1} << 32;

}  // namespace

bool take_number(std::string_view& bytes, uint64_t& number) {
  number = 0;
  for (size_t at = 0; at < bytes.size() && at < kMaxNumberBytes; ++at) {
    const auto byte = static_cast<uint8_t>(bytes[at]);
    number |= uint64_t{byte & 0x7fU} << (7 * at);
    if (byte < 0x80) {
      bytes.remove_prefix(at + 1);
      return true;
    }
  }
  return false;
}

void append_number(std::string& bytes, uint64_t number) {
  for (; number >= 0x80; number >>= 7) bytes += static_cast<char>(number | 0x80);
  bytes += static_cast<char>(number);
}

void append_header(std::string& bytes, const Header& header) {
  const larder_item& item = header.item;
  const std::array<uint64_t, kHeaderFields> fields = {
      header.generation,
      header.sequence,
      item.cas ^ header.sequence,
      static_cast<uint64_t>(item.expires_at),
      static_cast<uint64_t>(item.accessed_at),
      item.flags,
      item.marks | (header.is_dated ? kDatedMark : 0),
      item.value_bytes};
  for (const uint64_t number : fields) append_number(bytes, number);
}

std::optional<Header> take_header(std::string_view& bytes) {
  std::array<uint64_t, kHeaderFields> fields{};
  for (uint64_t& number : fields) {
    if (!take_number(bytes, number)) return std::nullopt;
  }
  return Header{.item = {.cas = fields[2] ^ fields[1],
                         .expires_at = static_cast<int64_t>(fields[3]),
                         .accessed_at = static_cast<int64_t>(fields[4]),
                         .value_bytes = static_cast<uint32_t>(fields[7]),
                         .flags = static_cast<uint32_t>(fields[5]),
                         .marks = static_cast<uint32_t>(fields[6])},
                .sequence = fields[1],
                .generation = fields[0],
                .is_dated = (fields[6] & kDatedMark) != 0};
}

}  // namespace larder::disk
