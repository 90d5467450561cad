#pragma once

#include <algorithm>
#include <atomic>
#include <memory>
#include <string_view>
#include <vector>

#include "memory/arena.hpp"
#include "memory/supply.hpp"

namespace larder::memory {

// Bounds the blocks that clients who do not read can keep from being freed.
struct LoanAccount {
  std::atomic<size_t> blocks{0};
};

// The part of a large value that fills whole blocks. It never moves or changes, so it is sent in
// place. It lives until its item and every loan have let go.
class Blob {
 public:
  Blob(Arena& arena, size_t bytes) : arena_(arena), bytes_(bytes) {
    blocks_.reserve((bytes + kBlockBytes - 1) / kBlockBytes);
  }
  Blob(const Blob&) = delete;
  Blob& operator=(const Blob&) = delete;
  ~Blob();

  // How much of a value goes into a blob: its whole blocks, and a last one that is nearly whole.
  static size_t share_of(size_t value_bytes) {
    constexpr size_t kMaxUnusedBytes = 2048;
    return std::min(value_bytes, (value_bytes + kMaxUnusedBytes) / kBlockBytes * kBlockBytes);
  }

  size_t bytes() const { return bytes_; }
  size_t block_count() const { return blocks_.size(); }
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

  // Under the shard's lock. Refuses if the account would pass `limit_blocks` with several blobs.
  [[nodiscard]] bool try_lend(LoanAccount& account, size_t limit_blocks);
  // From any thread.
  static void end_loan(void* blob);
  // The item lets go, under the shard's lock.
  void disown(Supply& supply);

 private:
  static constexpr uint64_t kOwner = 1;
  static constexpr uint64_t kLoan = 2;

  Arena& arena_;
  const size_t bytes_;
  std::vector<Block> blocks_;
  std::atomic<uint64_t> holders_{kOwner};
  LoanAccount* account_ = nullptr;
};

}  // namespace larder::memory
