#pragma once

#include <sys/uio.h>

#include <concepts>
#include <cstring>
#include <span>
#include <string_view>
#include <vector>

#include "base/piece.hpp"
#include "common/byte_buffer.hpp"
#include "common/numbers.hpp"

namespace larder {

// The replies that a connection has yet to send: bytes in a buffer, with large values spliced in
// between them by reference.
class Output {
 public:
  // Appends text of a known greatest length, with one bounds check.
  class Writer {
   public:
    Writer(Output& output, size_t max_bytes)
        : buffer_(output.buffer_), end_(buffer_.reserve(max_bytes)) {}
    Writer(const Writer&) = delete;
    Writer& operator=(const Writer&) = delete;
    ~Writer() { buffer_.commit(end_); }

    Writer& operator<<(std::string_view text) {
      if (!text.empty()) std::memcpy(skip(text.size()), text.data(), text.size());
      return *this;
    }

    Writer& operator<<(char c) {
      *end_++ = c;
      return *this;
    }

    template <std::integral Number>
    Writer& operator<<(Number number) {
      end_ = write_decimal(end_, number);
      return *this;
    }

    // Returns the start of `bytes` bytes for the caller to fill.
    char* skip(size_t bytes) { return std::exchange(end_, end_ + bytes); }

   private:
    ByteBuffer& buffer_;
    char* end_;
  };

  Output() = default;
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  ~Output();

  void append(std::string_view text) { Writer(*this, text.size()) << text; }

  static bool is_copied(const Piece& piece) { return !piece.on_loan && piece.bytes < kSpliceBytes; }

  // Takes over the pieces' loans.
  void append(std::span<Piece> value) {
    for (Piece& piece : value) {
      if (is_copied(piece)) {
        append(piece.view());
      } else {
        splice(piece);
      }
    }
  }

  size_t size() const { return buffer_.size() + spliced_bytes_; }
  bool empty() const { return buffer_.empty() && splices_.empty(); }

  // Describes the front of the output, and returns how many entries that took.
  size_t gather(std::span<iovec> entries) const;
  void consume(size_t bytes);

  // Whether it refers to a batch's scratch space: if so, send or detach before the next batch.
  bool borrows() const { return borrows_; }
  bool has_loans() const { return !splices_.empty() && !borrows_; }
  // Copies what is not on loan into a buffer of just that size, and returns the old buffer.
  ByteBuffer detach();

  size_t capacity() const { return buffer_.capacity(); }
  // Requires empty().
  ByteBuffer exchange_buffer(ByteBuffer buffer) {
    return std::exchange(buffer_, std::move(buffer));
  }

 private:
  // From this size on, one more iovec costs less than a copy.
  static constexpr size_t kSpliceBytes = 2048;

  struct Splice {
    size_t buffered_before;  // bytes of buffer_ between the previous splice and this one
    Piece piece;
  };

  void splice(Piece& piece);

  ByteBuffer buffer_;
  std::vector<Splice> splices_;
  size_t spliced_bytes_ = 0;
  size_t buffered_before_splices_ = 0;
  bool borrows_ = false;
};

}  // namespace larder
