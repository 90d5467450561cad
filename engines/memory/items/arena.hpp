#pragma once

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <mutex>
#include <optional>

#include "memory/items/mapping.hpp"

namespace larder::memory {

using Block = uint32_t;
constexpr size_t kBlockBytes = 32 << 10;
constexpr uint64_t kMaxArenaBytes = uint64_t{1} << 40;  // the index keeps 40-bit offsets

// All the engine's memory, in blocks of one size. Items, large values, the index and the ghost all
// draw on it, so one limit covers them and memory moves freely between them. Taking and giving are
// lock-free.
class Arena {
 public:
  // The limit can later be raised as far as `capacity_bytes`.
  Arena(uint64_t limit_bytes, uint64_t capacity_bytes, size_t page_bytes = getpagesize());

  // Nothing at the limit.
  std::optional<Block> take();
  // For one who cannot wait: it goes past the limit, and the next to `take` makes up for it.
  std::optional<Block> take_on_credit();
  void give(Block block);

  char* base() const { return base_; }
  char* address(Block block) const { return base_ + size_t{block} * kBlockBytes; }
  Block block_of(const char* address) const {
    return static_cast<Block>(static_cast<size_t>(address - base_) / kBlockBytes);
  }

  size_t capacity_blocks() const { return capacity_blocks_; }
  // No later one has been used yet.
  size_t touched_blocks() const { return first_untouched_.load(std::memory_order_relaxed); }
  size_t limit_blocks() const { return limit_blocks_.load(std::memory_order_relaxed); }
  size_t used_blocks() const { return used_blocks_.load(std::memory_order_relaxed); }
  size_t free_blocks() const {
    const size_t usable = ceiling_.load(std::memory_order_relaxed);
    return usable - std::min(usable, used_blocks() + held_back_.load(std::memory_order_relaxed));
  }
  static size_t blocks_in(uint64_t bytes);

  // A lower limit takes effect through `shrink`, so that no one caller has to free the difference.
  void set_limit(size_t blocks);
  // Lowers the limit by what the engine holds outside the arena.
  void set_overhead(size_t blocks);
  // Keeps the blocks that are free from being taken again. True while more must be freed.
  bool shrink();
  // Keeps so many blocks from being taken.
  void hold_back(size_t blocks) { held_back_.store(blocks); }
  // For one thread. While the arena grows fast, makes the next blocks resident, and returns true:
  // call again soon.
  bool prepare_ahead();
  // Returns free pages to the system if more than the limit is resident. False if there are none.
  bool trim();

 private:
  // Its head is a block number plus one, and above that a count of changes against ABA.
  using Stack = std::atomic<uint64_t>;

  Block find_counted();
  void apply_limit();
  void push(Stack& stack, Block block);
  std::optional<Block> pop(Stack& stack);

  const size_t capacity_blocks_;
  const size_t page_blocks_;
  Mapping<char> memory_;
  char* const base_;
  Mapping<std::atomic<uint32_t>> links_;
  std::atomic<size_t> limit_blocks_;
  std::atomic<size_t> ceiling_{0};  // the limit, or on its way down to it
  std::atomic<size_t> held_back_{0};
  std::mutex limit_mutex_;
  size_t granted_blocks_ = 0;
  size_t overhead_blocks_ = 0;
  size_t last_used_blocks_ = SIZE_MAX;  // as prepare_ahead saw it

  alignas(64) std::atomic<size_t> used_blocks_{0};
  std::atomic<size_t> resident_blocks_{0};
  std::atomic<size_t> first_untouched_{0};
  Stack free_{0};
  Stack trimmed_{0};
};

}  // namespace larder::memory
