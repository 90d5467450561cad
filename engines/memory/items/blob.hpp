#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <string_view>
#include <vector>

#include "memory/items/arena.hpp"
#include "memory/items/supply.hpp"

namespace larder::memory {

// The blocks that clients hold, and that no eviction can free.
struct Pins {
  std::atomic<size_t> rooms{0};  // for values that are arriving
  std::atomic<size_t> loans{0};  // of values that are being sent
};

// The part of a large value that fills whole blocks. It never moves or changes, so it is sent in
// place. It lives until its item and every loan have let go.
class Blob {
 public:
  static constexpr size_t kMaxUnusedBytes = 2048;
  static constexpr size_t kLeastValueBytes = kBlockBytes - kMaxUnusedBytes;

  Blob(Arena& arena, Pins& pins, size_t bytes) : arena_(arena), pins_(pins), bytes_(bytes) {
    blocks_.reserve(blocks_for(bytes));
  }
  Blob(const Blob&) = delete;
  Blob& operator=(const Blob&) = delete;
  ~Blob();

  // How much of a value goes into a blob: its whole blocks, and a last one that is nearly whole.
  static size_t share_of(size_t value_bytes) {
    return std::min(value_bytes, (value_bytes + kMaxUnusedBytes) / kBlockBytes * kBlockBytes);
  }

  static size_t blocks_for(size_t bytes) { return (bytes + kBlockBytes - 1) / kBlockBytes; }

  size_t bytes() const { return bytes_; }
  size_t block_count() const { return blocks_.size(); }
  const std::vector<Block>& blocks() const { return blocks_; }
  bool lacks_blocks() const { return blocks_.size() * kBlockBytes < bytes_; }
  void add(Block block) { blocks_.push_back(block); }
  void fill(std::string_view content);

  // Calls visit(piece, is_last) for each run of adjacent blocks.
  template <typename Visit>
  void for_each_piece(Visit visit) const {
    for (size_t first = 0, end = 0; first < blocks_.size(); first = end) {
      for (end = first + 1; end < blocks_.size() && blocks_[end] == blocks_[end - 1] + 1;) ++end;
      const size_t bytes = std::min(end * kBlockBytes, bytes_) - first * kBlockBytes;
      visit(std::string_view(arena_.address(blocks_[first]), bytes), end == blocks_.size());
    }
  }

  bool is_lent() const { return holders_.load(std::memory_order_relaxed) >= kLoan; }
  // Under the shard's lock.
  void lend();
  // From any thread.
  static void end_loan(void* blob);
  // The item lets go, under the shard's lock.
  void disown(Supply& supply);

 private:
  static constexpr uint64_t kOwner = 1;
  static constexpr uint64_t kLoan = 2;

  Arena& arena_;
  Pins& pins_;
  const size_t bytes_;
  std::vector<Block> blocks_;
  std::atomic<uint64_t> holders_{kOwner};
};

}  // namespace larder::memory
