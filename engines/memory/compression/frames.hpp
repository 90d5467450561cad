// The compressed form of a value, which snapshots store too. A small one is a single LZ4 block. One
// of 30 KiB or more is cut as it would be stored, into its front and the blocks of its blob, so
// that each frame expands straight into its place; each then follows its length in two bytes. LZ4
// is chosen over zstd for its reads, which take half as long, for a tenth more memory.
#pragma once

#include <array>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "memory/items/mapping.hpp"

namespace larder::memory {

constexpr size_t kDictionaryBytes = 64 << 10;  // as far back as LZ4 can look

// By the number that a record holds. The first is always empty. One thread changes those that no
// record names, so whoever holds such a record's shard may read its dictionary.
using Dictionaries = std::array<std::string, 256>;

// A hasty search is five times as fast, and its result a third larger.
enum class Search { kThorough, kHasty };

// The tables with which LZ4 finds matches, in a value or in a dictionary.
class MatchTables {
 public:
  static const size_t kBytes;

  // `dictionary` must outlive them.
  explicit MatchTables(std::string_view dictionary = "");

  // Appends to `frames`. `dictionary` may be null.
  void compress(std::string_view value, const MatchTables* dictionary, Search search,
                PagedString& frames);

 private:
  struct Streams;

  std::shared_ptr<Streams> streams_;
};

// Throws std::runtime_error if the frames are damaged.
class Expander {
 public:
  // The frames may lie in several pieces, whose list it uses up.
  Expander(std::span<std::string_view> pieces, std::string_view dictionary, size_t value_bytes)
      : pieces_(pieces), dictionary_(dictionary), value_bytes_(value_bytes) {}

  // The length of the value's next frame, once expanded; 0 at the end.
  size_t next_bytes() const;
  // With the next part of the value, which must end where a frame does.
  void fill(std::span<char> part);

 private:
  const char* take(size_t bytes);

  std::span<std::string_view> pieces_;
  const std::string_view dictionary_;
  const size_t value_bytes_;
  size_t done_bytes_ = 0;
  std::string joined_;  // a frame that lies across pieces
};

}  // namespace larder::memory
