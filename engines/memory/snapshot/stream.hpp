// A snapshot's bytes on their way to and from its file, under a checksum.
#pragma once

#include <chrono>
#include <stdexcept>
#include <string>
#include <string_view>

#include "larder/engine.h"
#include "memory/items/hash.hpp"

namespace larder::memory {

// It is a snapshot of a known version, but is cut short or changed.
class DamagedSnapshot : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

namespace snapshot {

class Checksum {
 public:
  Checksum() { XXH3_64bits_reset(&state_); }
  void add(std::string_view bytes) { XXH3_64bits_update(&state_, bytes.data(), bytes.size()); }
  uint64_t value() const { return XXH3_64bits_digest(&state_); }

 private:
  XXH3_state_t state_{};
};

// Logs about once a second.
class Progress {
 public:
  Progress(const larder_host& host, std::string activity, uint64_t total_bytes);
  void add(uint64_t bytes);

 private:
  const larder_host& host_;
  std::string activity_;
  uint64_t total_bytes_;
  uint64_t done_bytes_ = 0;
  std::chrono::steady_clock::time_point next_line_at_;
};

class Writer {
 public:
  Writer(int file, Progress progress) : file_(file), progress_(std::move(progress)) {}

  template <size_t kBytes>
  void number(uint64_t value) {
    for (size_t i = 0; i < kBytes; ++i) buffer_ += static_cast<char>(value >> 8 * i);
  }
  void varying_number(uint64_t value);
  void bytes(std::string_view data);
  // Ends the file with the checksum.
  void finish();

 private:
  void drain();

  Checksum checksum_;
  int file_;
  Progress progress_;
  std::string buffer_;
};

// Reads from the start of the file. Throws DamagedSnapshot at its end.
class Reader {
 public:
  Reader(int file, const larder_host& host);

  uint64_t file_bytes() const { return file_bytes_; }
  // Valid until the next call.
  std::string_view bytes(size_t count);
  template <size_t kBytes>
  uint64_t number() {
    const std::string_view data = bytes(kBytes);
    uint64_t value = 0;
    for (size_t i = 0; i < kBytes; ++i) value |= uint64_t{static_cast<uint8_t>(data[i])} << 8 * i;
    return value;
  }
  uint64_t varying_number(uint64_t most = UINT64_MAX);
  void skip(size_t count);
  // Whether all that is left is the checksum of what has been read.
  bool ends_in_checksum();
  // For a new reader: whether the file would be whole if it began with `start`.
  bool is_whole_but_for(std::string_view start);

 private:
  void forget_consumed();
  void refill(size_t count);

  Checksum checksum_;
  const int file_;
  const uint64_t file_bytes_;
  uint64_t read_bytes_ = 0;
  Progress progress_;
  std::string buffer_;
  size_t at_ = 0;
};

}  // namespace snapshot
}  // namespace larder::memory
