#pragma once

#include <cstring>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "client/transport.hpp"

namespace larder::client {

// Bytes received and not yet parsed. It grows with what arrives, never with what a header claims.
class InputBuffer {
 public:
  [[nodiscard]] std::string_view unread() const { return {bytes_.get() + begin_, end_ - begin_}; }
  void consume(size_t count) { begin_ += count; }

  // Never empty. Invalidates unread().
  std::span<char> space() {
    if (begin_ == end_) begin_ = end_ = 0;
    if (end_ == capacity_) make_room();
    return {bytes_.get() + end_, capacity_ - end_};
  }
  void commit(size_t count) { end_ += count; }

  [[nodiscard]] size_t capacity() const { return capacity_; }

 private:
  void make_room() {
    const std::string_view kept = unread();
    if (kept.size() <= capacity_ / 2) {
      std::memmove(bytes_.get(), kept.data(), kept.size());
    } else {
      auto larger = std::make_unique_for_overwrite<char[]>(capacity_ * 2);
      kept.copy(larger.get(), kept.size());
      bytes_ = std::move(larger);
      capacity_ *= 2;
    }
    begin_ = 0;
    end_ = kept.size();
  }

  size_t capacity_ = size_t{64} << 10;
  std::unique_ptr<char[]> bytes_ = std::make_unique_for_overwrite<char[]>(capacity_);
  size_t begin_ = 0;
  size_t end_ = 0;
};

// Belongs to one call at a time, and to its server's pool in between.
struct Connection {
  Transport transport;
  InputBuffer input;
  std::string output;
  // The last thing on it was a noreply command or an error, so an error line may yet arrive.
  bool unsettled = false;
  bool binary = false;  // Its protocol.

  // Gives back the memory that one large value took.
  void shrink() {
    constexpr size_t kKeptBytes = size_t{1} << 20;
    if (output.capacity() > kKeptBytes) std::string().swap(output);
    if (input.capacity() > kKeptBytes && input.unread().empty()) input = InputBuffer();
  }
};

}  // namespace larder::client
