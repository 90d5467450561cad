// One item as one file: the name is the key, the content is the value, and an extended attribute
// holds the rest. docs/formats.md gives the format.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "disk/common/files.hpp"
#include "disk/common/record.hpp"

namespace larder::filesystem {

constexpr const char* kAttribute = "user.larder";

// A single path component that does not start with a dot.
std::string file_name_of(std::string_view key);
// Whether the name is too long to spell out the key, so that the attribute has to.
bool is_abbreviated(std::string_view name);
// The key of any other name.
std::string unescaped(std::string_view name);

// An item's file, open for reading. A file never changes once it has its name.
class ItemFile {
 public:
  // Nothing if there is no such file. Throws Fault: kForeignFile for anything that lacks the
  // attribute, a link included, and kDamage if the attribute is not right for this name.
  static std::optional<ItemFile> open(const disk::File& directory, const std::string& name);

  // Fills a new, empty file. Throws Fault.
  static void write(const disk::File& file, const std::string& name, std::string_view key,
                    const disk::Record& record);

  // Throws Fault, unless the content is exactly what was written.
  std::string read_value() const;

  std::string key;
  disk::Header header;

 private:
  bool parse(std::string_view attribute);

  disk::File file_;
  std::string name_;
  std::string value_checksum_;
};

}  // namespace larder::filesystem
