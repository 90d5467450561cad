#include "memory/items/arena.hpp"

#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <numeric>
#include <random>
#include <thread>
#include <vector>

namespace larder::memory {
namespace {

constexpr uint64_t kLimitBytes = 16 << 20;

std::vector<Block> take(Arena& arena, size_t most) {
  std::vector<Block> blocks;
  while (blocks.size() < most) {
    const std::optional<Block> block = arena.take();
    if (!block) break;
    blocks.push_back(*block);
  }
  return blocks;
}

size_t resident_blocks_once_trimmed(Arena& arena) {
  arena.shrink();
  while (arena.trim()) {
  }
  const size_t bytes = arena.capacity_blocks() * kBlockBytes;
  std::vector<unsigned char> pages(bytes / getpagesize() + 1);
  EXPECT_EQ(mincore(arena.base(), bytes, pages.data()), 0);
  return std::ranges::count(pages, 1) * getpagesize() / kBlockBytes;
}

TEST(Arena, PreparesOnlyWhileItGrows) {
  Arena arena(kLimitBytes, kLimitBytes);
  take(arena, 10);
  EXPECT_FALSE(arena.prepare_ahead());
  take(arena, 1);
  EXPECT_FALSE(arena.prepare_ahead());
  take(arena, 10);
  EXPECT_TRUE(arena.prepare_ahead());
  EXPECT_FALSE(arena.prepare_ahead());
}

TEST(Arena, GivesBackWhatItPreparedWhenTheLimitFalls) {
  Arena arena(kLimitBytes, kLimitBytes);
  arena.prepare_ahead();
  take(arena, 10);
  ASSERT_TRUE(arena.prepare_ahead());
  arena.set_limit(16);
  EXPECT_LE(resident_blocks_once_trimmed(arena), 16U);
}

TEST(Arena, GivesBackPagesThatAreLargeOrLocked) {
  for (const bool is_locked : {false, true}) {
    constexpr uint64_t kLockableBytes = 4 << 20;
    Arena arena(kLockableBytes, kLockableBytes, 2 * kBlockBytes);
    if (is_locked) {
      ASSERT_EQ(mlock(arena.base(), arena.capacity_blocks() * kBlockBytes), 0);
    }
    std::vector<Block> blocks = take(arena, SIZE_MAX);
    for (const Block block : blocks) std::fill_n(arena.address(block), kBlockBytes, 'x');
    std::shuffle(blocks.begin(), blocks.end(), std::mt19937(1));
    arena.set_limit(16);
    for (; blocks.size() > 16; blocks.pop_back()) arena.give(blocks.back());
    EXPECT_LE(resident_blocks_once_trimmed(arena), 2 * 16U);
    for (const Block block : blocks) {
      EXPECT_EQ(*arena.address(block), 'x');
      arena.give(block);
    }
    EXPECT_LE(resident_blocks_once_trimmed(arena), 16U);
  }
}

TEST(Arena, ThreadsThatTakeAndPrepareLoseNoBlock) {
  Arena arena(kLimitBytes, kLimitBytes);
  std::atomic<bool> is_full = false;
  std::thread janitor([&] {
    while (!is_full) arena.prepare_ahead();
  });
  std::vector<Block> all;
  for (std::vector<Block> some; !(some = take(arena, 9)).empty(); std::this_thread::yield()) {
    all.insert(all.end(), some.begin(), some.end());
  }
  is_full = true;
  janitor.join();
  std::vector<Block> expected(arena.limit_blocks());
  std::iota(expected.begin(), expected.end(), 0);
  std::ranges::sort(all);
  EXPECT_EQ(all, expected);
}

}  // namespace
}  // namespace larder::memory
