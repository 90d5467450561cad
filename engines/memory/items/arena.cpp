#include "memory/items/arena.hpp"

#include <utility>
#include <vector>

namespace larder::memory {
namespace {

constexpr size_t kHugePageBytes = 2 << 20;
// MADV_POPULATE_WRITE, which older headers lack. An older kernel refuses it, and no harm is done.
constexpr int kPopulateForWriting = 23;
// What is kept about a block outside it counts against the limit too.
constexpr size_t kBookkeepingBytesPerBlock = 128;

uint64_t next_head(uint64_t head, uint32_t top) {
  return ((head >> 32) + 1) << 32 | top;
}

void release_pages(char* start, size_t bytes) {
  if (madvise(start, bytes, MADV_DONTNEED) == 0) return;
  // They are locked, by -k, and must be again when they are next used.
  munlock(start, bytes);
  madvise(start, bytes, MADV_DONTNEED);
  mlock2(start, bytes, MLOCK_ONFAULT);
}

}  // namespace

size_t Arena::blocks_in(uint64_t bytes) {
  return bytes / (kBlockBytes + kBookkeepingBytesPerBlock);
}

Arena::Arena(uint64_t limit_bytes, uint64_t capacity_bytes, size_t page_bytes)
    : capacity_blocks_(blocks_in(capacity_bytes)),
      page_blocks_(std::max<size_t>(page_bytes / kBlockBytes, 1)),
      memory_(capacity_blocks_ * kBlockBytes + 2 * kHugePageBytes),
      base_(memory_.data() + -reinterpret_cast<uintptr_t>(memory_.data()) % kHugePageBytes),
      links_(capacity_blocks_),
      limit_blocks_(0) {
  set_limit(blocks_in(limit_bytes));
}

void Arena::set_limit(size_t blocks) {
  const std::lock_guard lock(limit_mutex_);
  granted_blocks_ = blocks;
  apply_limit();
}

void Arena::set_overhead(size_t blocks) {
  const std::lock_guard lock(limit_mutex_);
  overhead_blocks_ = blocks;
  apply_limit();
}

void Arena::apply_limit() {
  const size_t blocks = granted_blocks_ - std::min(overhead_blocks_, granted_blocks_ / 4);
  // After shrinking, the kernel would fill trimmed blocks in again to make huge pages of them.
  const bool shrinks = blocks < first_untouched_.load();
  // A huge page that the limit cuts through would be resident beyond it.
  const size_t huge_bytes = shrinks ? 0 : blocks * kBlockBytes / kHugePageBytes * kHugePageBytes;
  madvise(base_, huge_bytes, MADV_HUGEPAGE);
  madvise(base_ + huge_bytes, capacity_blocks_ * kBlockBytes - huge_bytes, MADV_NOHUGEPAGE);
  limit_blocks_.store(blocks);
  ceiling_.store(std::max(blocks, std::min(ceiling_.load(), used_blocks())));
}

bool Arena::shrink() {
  if (ceiling_.load() <= limit_blocks()) return false;
  const std::lock_guard lock(limit_mutex_);
  ceiling_.store(std::max(limit_blocks(), std::min(ceiling_.load(), used_blocks())));
  return used_blocks() > limit_blocks();
}

std::optional<Block> Arena::take() {
  size_t used = used_blocks();
  do {
    if (used + held_back_.load(std::memory_order_relaxed) >=
        ceiling_.load(std::memory_order_relaxed)) {
      return std::nullopt;
    }
  } while (!used_blocks_.compare_exchange_weak(used, used + 1));
  return find_counted();
}

std::optional<Block> Arena::take_on_credit() {
  if (used_blocks_++ < capacity_blocks_) return find_counted();
  --used_blocks_;
  return std::nullopt;
}

// One is ours now, though it may be on its way between two of these places.
Block Arena::find_counted() {
  while (true) {
    if (const auto block = pop(free_)) return *block;
    std::optional<Block> block = pop(trimmed_);
    size_t untouched = first_untouched_.load();
    if (!block && untouched < capacity_blocks_ &&
        first_untouched_.compare_exchange_strong(untouched, untouched + 1)) {
      block = static_cast<Block>(untouched);
    }
    if (block) {
      ++resident_blocks_;
      return *block;
    }
  }
}

void Arena::give(Block block) {
  push(free_, block);
  --used_blocks_;
}

// Clearing a huge page takes milliseconds in a virtual machine, and a worker would wait for it.
bool Arena::prepare_ahead() {
  constexpr size_t kHugePageBlocks = kHugePageBytes / kBlockBytes;
  constexpr size_t kLeastGrowthBlocks = 4;
  const size_t used = used_blocks();
  if (used - std::min(std::exchange(last_used_blocks_, used), used) < kLeastGrowthBlocks) {
    return false;
  }
  size_t first = first_untouched_.load();
  const size_t end = (first + 2 * kHugePageBlocks - 1) / kHugePageBlocks * kHugePageBlocks;
  if (end > limit_blocks()) return false;
  if (resident_blocks_.load() >= used + kHugePageBlocks) return true;
  madvise(base_ + first * kBlockBytes, (end - first) * kBlockBytes, kPopulateForWriting);
  while (first < end && !first_untouched_.compare_exchange_weak(first, end)) {
  }
  for (size_t block = end; block-- > first;) {
    ++resident_blocks_;
    push(free_, static_cast<Block>(block));
  }
  return true;
}

// Some ARM kernels have pages of two blocks. Finding those that are wholly free takes a look at
// every free block, so that waits until the shrinking is over. The others pair up as the cache is
// used.
bool Arena::trim() {
  const size_t ceiling = ceiling_.load();
  if (resident_blocks_.load() < ceiling + page_blocks_) return false;
  if (page_blocks_ > 1 && ceiling > limit_blocks()) return false;
  std::vector<Block> blocks;
  while (page_blocks_ > 1 || blocks.empty()) {
    const std::optional<Block> block = pop(free_);
    if (!block) break;
    blocks.push_back(*block);
  }
  std::ranges::sort(blocks);
  bool has_trimmed = false;
  for (size_t at = 0; at < blocks.size();) {
    const Block first = blocks[at];
    const size_t last = at + page_blocks_ - 1;
    if (first % page_blocks_ != 0 || last >= blocks.size() || blocks[last] - first != last - at ||
        resident_blocks_.load() <= ceiling) {
      push(free_, blocks[at++]);
      continue;
    }
    release_pages(address(first), page_blocks_ * kBlockBytes);
    resident_blocks_ -= page_blocks_;
    while (at <= last) push(trimmed_, blocks[at++]);
    has_trimmed = true;
  }
  return has_trimmed;
}

void Arena::push(Stack& stack, Block block) {
  uint64_t head = stack.load();
  do {
    links_[block].store(static_cast<uint32_t>(head), std::memory_order_relaxed);
  } while (!stack.compare_exchange_weak(head, next_head(head, block + 1)));
}

std::optional<Block> Arena::pop(Stack& stack) {
  for (uint64_t head = stack.load(); static_cast<uint32_t>(head) != 0;) {
    const Block block = static_cast<uint32_t>(head) - 1;
    const uint32_t below = links_[block].load(std::memory_order_relaxed);
    if (stack.compare_exchange_weak(head, next_head(head, below))) return block;
  }
  return std::nullopt;
}

}  // namespace larder::memory
