// Writes LZ4 blocks, for the library to read. Its own thorough search follows chains through the
// dictionary, and waits for memory at each link. This one looks in two hash tables, by a long start
// and by a short one: it is two and a half times as fast, for blocks that are 3% larger.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

namespace larder::memory {

// Where each run of a few bytes last stood in a text of at most 64 KiB.
class Matcher {
 public:
  static constexpr size_t kMostBytes = 256 << 10;  // that one takes

  // `dictionary` must outlive it. With none, it is for `compress`.
  explicit Matcher(std::string_view dictionary);

  // `dictionary` may be null. `to` has room for LZ4_compressBound. Returns the bytes written.
  size_t compress(std::string_view frame, const Matcher* dictionary, char* to);

 private:
  // So many bytes from `at` in the frame are also at `from`, which is negative in the dictionary.
  struct Match {
    int end() const { return at + bytes; }

    int at, from, bytes;
  };

  struct Slots {
    size_t of_long, of_short;
  };

  void start(std::string_view text, unsigned bits);
  Slots slots_of(const char* run) const;
  void remember(int at);
  Match find(int at, const Matcher* dictionary);
  void extend_back(Match& match, int limit, const Matcher* dictionary) const;
  Match improve(Match match, int written, const Matcher* dictionary);
  int size() const { return static_cast<int>(text_.size()); }

  std::string_view text_;
  unsigned bits_ = 0;
  std::vector<uint16_t> places_;  // by long starts, and then by short ones
};

}  // namespace larder::memory
