// The compressed form of a value. A small one is a single LZ4 block. A large one is cut as it would
// be stored, into its front and the blocks of its blob, so that each frame expands straight into
// its place; each then follows its length in two bytes. LZ4 is chosen over zstd for its reads,
// which take half as long, for a tenth more memory.
#pragma once

#include <array>
#include <memory>
#include <span>
#include <string>
#include <string_view>

namespace larder::memory {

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
                std::string& frames);

 private:
  struct Streams;

  std::shared_ptr<Streams> streams_;
};

class Expander {
 public:
  Expander(std::string_view frames, std::string_view dictionary, size_t value_bytes)
      : frames_(frames), dictionary_(dictionary), value_bytes_(value_bytes) {}

  // With the next part of the value, which must end where a frame does.
  void fill(std::span<char> part);

 private:
  std::string_view frames_;
  const std::string_view dictionary_;
  const size_t value_bytes_;
  size_t done_bytes_ = 0;
};

}  // namespace larder::memory
