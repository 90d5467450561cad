#pragma once

#include <optional>
#include <vector>

#include "flash/disk.hpp"

namespace larder::flash {

// Gathers records into large writes, and then leads their stubs to them. An item whose record
// cannot be written is dropped. For one thread, which holds no lock.
class Appender {
 public:
  static constexpr size_t kWriteBytes = 512 << 10;

  Appender(Disk& disk, Pages::Stream stream);

  // Moves the item from `from`, if it is still there when the write is done. The head needs its
  // value's sum. The stored value is `front` and then `blob`, which must last until `flush`.
  void add(uint64_t hash, Place from, Head head, std::string_view key, std::string_view front,
           const memory::Blob* blob);
  void flush();
  // After an exception: forgets what it has gathered, and leaves those items where they were.
  void abandon();

 private:
  struct Move {
    uint64_t hash;
    Place from;
    uint64_t to;
    uint32_t bytes;
  };

  bool open(size_t least_bytes);
  void report(const File& file, int error);
  char* copy(std::string_view bytes);
  void borrow(std::string_view bytes);
  void pad_to(uint64_t multiple);
  void redirect_stubs();
  void drop(uint64_t hash, Place from);
  void end(int error);

  Disk& disk_;
  const Pages::Stream stream_;
  const memory::Mapping<char> copies_;
  size_t copied_bytes_ = 0;
  std::vector<iovec> pieces_;
  uint64_t bytes_ = 0;         // in all the pieces
  uint64_t record_bytes_ = 0;  // of those, up to the end of the last whole record
  std::optional<Pages::Extent> extent_;
  std::vector<Move> moves_;
  DictionarySet dictionaries_;
};

}  // namespace larder::flash
