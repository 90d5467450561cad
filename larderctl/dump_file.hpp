#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "larderctl/failure.hpp"
#include "larderctl/file.hpp"
#include "larderctl/record.hpp"

// Format 1, which docs/larderctl.md specifies:
//
//   LARDER-DUMP 1
//   ITEM <key> <flags> <expires_at> <bytes> <checksum>
//   <value>
//   END <items>
namespace larder::ctl {

class DumpWriter {
 public:
  explicit DumpWriter(File& file);

  void write(const Record& record);
  // Without this, the dump reads as truncated.
  void finish();
  [[nodiscard]] uint64_t count() const { return count_; }

 private:
  File& file_;
  uint64_t count_ = 0;
};

// Reads larderctl's dumps and memcached-tool's. Throws Failure rather than give a damaged item.
class DumpReader {
 public:
  explicit DumpReader(File& file) : file_(file) {}

  // Nothing at the end of a whole dump.
  std::optional<Record> next();
  [[nodiscard]] uint64_t count() const { return count_; }
  // Once next() has given nothing: whether the file said nothing at all.
  [[nodiscard]] bool is_empty() const { return format_ == Format::kUnknown; }

 private:
  enum class Format { kUnknown, kLarder, kMemcachedTool };

  std::string next_line();
  void recognise(std::string_view line);
  Record read_item(std::string_view line);
  void check_end(std::string_view line);
  [[nodiscard]] Failure truncated() const;
  [[nodiscard]] Failure damaged(std::string_view why) const;

  File& file_;
  Format format_ = Format::kUnknown;
  uint64_t count_ = 0;
  uint64_t line_offset_ = 0;
};

}  // namespace larder::ctl
