#include "item_file.hpp"

#include <fcntl.h>
#include <sys/xattr.h>
#include <xxhash.h>

#include <array>
#include <cerrno>
#include <charconv>
#include <cinttypes>
#include <cstdio>

#include "disk/common/checksum.hpp"
#include "disk/common/fault.hpp"

namespace larder::filesystem {
namespace {

using disk::Fault;

constexpr size_t kMaxNameBytes = 255;
constexpr size_t kKeptNameBytes = 200;
constexpr std::string_view kAbbreviationMark = "%%";  // escaping never gives this
constexpr size_t kChecksumBytes = 8;
constexpr size_t kMaxAttributeBytes = 512;

std::string checksum_of(std::string_view bytes) {
  XXH64_canonical_t big_endian;
  XXH64_canonicalFromHash(&big_endian, disk::checksum(bytes));
  return {reinterpret_cast<const char*>(big_endian.digest), kChecksumBytes};
}

// Names of Larder's own are escaped already, and should read as `ls` shows them.
std::string shown(const std::string& name) {
  return disk::escaped(unescaped(name));
}

Fault foreign(const std::string& name, const std::string& reason) {
  return {Fault::kForeignFile, "'" + shown(name) + "' " + reason};
}

}  // namespace

std::string file_name_of(std::string_view key) {
  std::string name = disk::escaped(key);
  if (name == "lost+found") return "lost%2Bfound";
  if (name.size() <= kMaxNameBytes) return name;
  const XXH128_hash_t hash = XXH3_128bits(key.data(), key.size());
  std::array<char, 33> digits{};
  std::snprintf(digits.data(), digits.size(), "%016" PRIx64 "%016" PRIx64, hash.high64, hash.low64);
  name.resize(kKeptNameBytes);
  return name.append(kAbbreviationMark).append(digits.data());
}

std::string unescaped(std::string_view name) {
  std::string key;
  for (size_t at = 0; at < name.size(); ++at) {
    auto byte = static_cast<uint8_t>(name[at]);
    if (byte == '%' && at + 2 < name.size()) {
      std::from_chars(&name[at + 1], &name[at + 1] + 2, byte, 16);
      at += 2;
    }
    key += static_cast<char>(byte);
  }
  return key;
}

bool is_abbreviated(std::string_view name) {
  return name.find(kAbbreviationMark) != std::string_view::npos;
}

std::optional<ItemFile> ItemFile::open(const disk::File& directory, const std::string& name) {
  ItemFile item;
  item.name_ = name;
  item.file_ = directory.try_open(name, O_RDONLY | O_NOCTTY);
  if (!item.file_.is_open()) {
    if (errno == ENOENT) return std::nullopt;
    if (errno == ELOOP || errno == ENXIO) throw foreign(name, "is a link or a special file");
    throw Fault::of_errno("open", shown(name));
  }
  std::array<char, kMaxAttributeBytes> attribute;
  const ssize_t bytes =
      fgetxattr(item.file_.descriptor(), kAttribute, attribute.data(), attribute.size());
  if (bytes < 0 && (errno == ENODATA || errno == ENOTSUP)) {
    throw foreign(name, std::string("lacks the extended attribute ") + kAttribute +
                            ": either Larder did not write it, or it was copied without its "
                            "attributes (cp -a, rsync -aX and tar --xattrs keep them)");
  }
  if (bytes < 0 && errno != ERANGE) throw Fault::of_errno("read", shown(name));
  if (bytes < 0 || !item.parse({attribute.data(), static_cast<size_t>(bytes)})) {
    throw Fault(Fault::kDamage,
                "the attribute of '" + shown(name) + "' is damaged, or the file was renamed");
  }
  return item;
}

bool ItemFile::parse(std::string_view attribute) {
  if (attribute.size() < kChecksumBytes) return false;
  std::string_view body = attribute.substr(kChecksumBytes);
  if (!attribute.starts_with(checksum_of(name_ + std::string(body)))) return false;
  const std::optional<disk::Header> parsed = disk::take_header(body);
  if (!parsed || body.size() < kChecksumBytes) return false;
  header = *parsed;
  value_checksum_ = body.substr(0, kChecksumBytes);
  key = is_abbreviated(name_) ? std::string(body.substr(kChecksumBytes)) : unescaped(name_);
  return true;
}

void ItemFile::write(const disk::File& file, const std::string& name, std::string_view key,
                     const disk::Record& record) {
  std::string body;
  disk::append_header(body, record.header);
  body += checksum_of(record.value);
  if (is_abbreviated(name)) body += key;
  const std::string attribute = checksum_of(name + body) + body;
  if (fsetxattr(file.descriptor(), kAttribute, attribute.data(), attribute.size(), 0) != 0) {
    throw Fault::of_errno("set the extended attribute of", name);
  }
  file.write(record.value, name);
}

std::string ItemFile::read_value() const {
  // One byte more shows whether something was appended.
  std::string value = file_.read(size_t{header.item.value_bytes} + 1, name_);
  if (value.size() != header.item.value_bytes || checksum_of(value) != value_checksum_) {
    throw Fault(Fault::kDamage, "the content of '" + name_ + "' is damaged, or was edited");
  }
  return value;
}

}  // namespace larder::filesystem
