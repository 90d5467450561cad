#include "memory/arena.hpp"

#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <numeric>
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

size_t trim_all(Arena& arena) {
  size_t blocks = 0;
  while (arena.trim()) ++blocks;
  return blocks;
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
  arena.shrink();
  // Two huge pages were resident. No block can be trimmed where a page holds several.
  EXPECT_EQ(trim_all(arena), getpagesize() <= 32 << 10 ? 128 - 16 : 0);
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
