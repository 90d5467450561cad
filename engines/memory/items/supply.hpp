#pragma once

#include <array>

#include "memory/items/arena.hpp"

namespace larder::memory {

// One shard's few free blocks: those that it has gathered for a write, and one in reserve, since
// emptying a segment needs somewhere to move its survivors.
class Supply {
 public:
  explicit Supply(Arena& arena) : arena_(arena) {}

  Arena& arena() const { return arena_; }

  // Whether `count` blocks can be taken without the reserve.
  [[nodiscard]] bool ensure(size_t count) {
    while (spare_count_ <= count) {
      const std::optional<Block> block = arena_.take();
      if (!block) return false;
      spare_[spare_count_++] = *block;
    }
    return true;
  }

  bool has_reserve() const { return spare_count_ > 0; }
  Block take() { return spare_[--spare_count_]; }

  void give(Block block) {
    if (!has_reserve()) {
      spare_[spare_count_++] = block;
    } else {
      arena_.give(block);
    }
  }

 private:
  Arena& arena_;
  std::array<Block, 3> spare_{};  // the reserve, a segment and an index table
  size_t spare_count_ = 0;
};

}  // namespace larder::memory
