// The eviction policy by itself, in a cache that has no segments, shards or ghost.
#include "memory/eviction/policy.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <random>
#include <unordered_map>
#include <vector>

namespace larder::memory {
namespace {

constexpr uint64_t kItems = 1000;
constexpr size_t kItemBytes = 1000;

class SmallCache {
 public:
  // A get, and a set if that misses.
  bool fetch(uint64_t key, size_t bytes = kItemBytes) {
    if (get(key)) return true;
    store(key, bytes, History::kFilled);
    return false;
  }

  bool get(uint64_t key) {
    ++reads_;
    const auto found = places_.find(key);
    if (found == places_.end()) {
      policy_.note_miss(hash_of(key));
      ++misses_;
      return false;
    }
    Item& item = items_[found->second];
    if (item.mark.history != History::kHitOften) policy_.advance(item.bytes / 16);
    const Mark old = std::exchange(item.mark, after_read(item.mark, policy_.now()));
    if (item.mark != old) {
      policy_.note_use(hash_of(key), item.mark, item.bytes, item.mark.stamp != old.stamp);
    }
    return true;
  }

  // Of a new key.
  void set(uint64_t key, size_t bytes = kItemBytes) { store(key, bytes, History::kWritten); }
  void fill(uint64_t key) { store(key, kItemBytes, History::kFilled); }

  // Since the last call.
  double miss_ratio() { return std::exchange(misses_, 0) / std::exchange(reads_, 0); }

  double share_held(uint64_t first, uint64_t count) const {
    double held = 0;
    for (uint64_t key = first; key < first + count; ++key) held += places_.contains(key) ? 1 : 0;
    return held / static_cast<double>(count);
  }

  float density(History history, unsigned age) const {
    return policy_.density({history, (policy_.now() + kStamps - age) % kStamps}, kItemBytes);
  }

  uint64_t draw(uint64_t below) { return random_() % below; }
  // Zipf's law, with a skew of 1.
  uint64_t draw_skewed(double below) {
    return static_cast<uint64_t>(std::pow(below, static_cast<double>(draw(1 << 20)) / (1 << 20)));
  }

 private:
  struct Item {
    uint64_t key;
    size_t bytes;
    Mark mark;
  };

  static uint64_t hash_of(uint64_t key) {
    key = (key ^ key >> 30) * 0xbf58476d1ce4e5b9;
    key = (key ^ key >> 27) * 0x94d049bb133111eb;
    return key ^ key >> 31;
  }

  void store(uint64_t key, size_t bytes, History history) {
    if (policy_.unlearnt_ticks() >= 2) policy_.learn(1);
    for (bytes_ += bytes; bytes_ > kItems * kItemBytes;) evict();
    policy_.advance(bytes);
    places_[key] = items_.size();
    items_.push_back({key, bytes, {history, policy_.now()}});
    policy_.note_use(hash_of(key), items_.back().mark, bytes, false);
  }

  void evict() {
    size_t victim = 0;
    float least = INFINITY;
    for (size_t draws = 0, at = draw(items_.size()); draws < 32; ++draws) {
      at = (at + 617) % items_.size();
      const float density = policy_.density(items_[at].mark, items_[at].bytes);
      if (density < least) victim = at;
      least = std::min(least, density);
    }
    bytes_ -= items_[victim].bytes;
    places_[items_.back().key] = victim;
    places_.erase(std::exchange(items_[victim], items_.back()).key);
    items_.pop_back();
  }

  Policy policy_{kItems * kItemBytes, 4096};
  std::vector<Item> items_;
  std::unordered_map<uint64_t, size_t> places_;
  size_t bytes_ = 0;
  double reads_ = 0, misses_ = 0;
  std::mt19937_64 random_{1};
};

constexpr uint64_t kOthers = 1'000'000;

void use_often(SmallCache& cache, uint64_t first, uint64_t count) {
  for (uint64_t step = 0; step < 6 * count; ++step) cache.fetch(first + step % count);
  cache.miss_ratio();
}

TEST(Policy, WithoutEvidenceOlderIsColder) {
  const Policy policy(1 << 20);
  for (unsigned age = 1; age < kStamps / 2; ++age) {
    ASSERT_LT(policy.density({History::kWritten, kStamps - age - 1}, 100),
              policy.density({History::kWritten, kStamps - age}, 100));
  }
}

TEST(Policy, ASetInUseOutlastsAScan) {
  for (const bool scan_misses_first : {false, true}) {
    SmallCache cache;
    use_often(cache, 0, kItems * 4 / 10);
    for (uint64_t key = kOthers; key < kOthers + 3 * kItems; ++key) {
      scan_misses_first ? void(cache.fetch(key)) : cache.set(key);
    }
    EXPECT_GT(cache.share_held(0, kItems * 4 / 10), 0.97);
  }
}

// The first hits of the set surprise the class that it then leaves empty.
TEST(Policy, AClassThatFillsAgainGivesAScanNoNewHope) {
  for (uint64_t count = kItems * 3 / 10; count < kItems / 2; count += 25) {
    SmallCache cache;
    use_often(cache, 0, count);
    uint64_t key = kOthers;
    while (key < kOthers + kItems) cache.set(key++);
    const float before = cache.density(History::kWritten, kTicksPerFill / 2);
    while (key < kOthers + kItems + 5) cache.fetch(key++);
    while (key < kOthers + kItems * 11 / 10) cache.set(key++);
    EXPECT_LT(cache.density(History::kWritten, kTicksPerFill / 2), before) << count;
  }
}

TEST(Policy, ABurstDisplacesASetThatWasLeftBehind) {
  SmallCache cache;
  for (uint64_t step = 0; step < 5 * kItems; ++step) cache.fetch(kOthers + cache.draw(kItems));
  for (uint64_t key = 0; key < kItems / 2; ++key) cache.set(key);
  EXPECT_GT(cache.share_held(0, kItems / 2), 0.95);
}

TEST(Policy, WaitsForReadsThatComeLate) {
  constexpr uint64_t kGap = kItems * 7 / 10;
  SmallCache cache;
  for (uint64_t key = 0; key < 4 * kItems; ++key) {
    cache.set(key);
    if (key >= kGap) cache.get(key - kGap);
  }
  EXPECT_LT(cache.miss_ratio(), 0.005);
}

TEST(Policy, FollowsASetThatJumps) {
  constexpr uint64_t kKeys = kItems * 7 / 10;
  SmallCache cache;
  for (uint64_t step = 0; step < 4 * 8 * kKeys; ++step) {
    cache.fetch(step / (8 * kKeys) * kKeys + cache.draw(kKeys));
  }
  // One in eight is the least possible.
  EXPECT_LT(cache.miss_ratio(), 1.1 / 8);
}

// LRU would miss every time.
TEST(Policy, KeepsPartOfALoopThatIsTooLong) {
  constexpr uint64_t kKeys = kItems * 13 / 10;
  SmallCache cache;
  use_often(cache, 0, kKeys);
  for (uint64_t step = 0; step < 3 * kKeys; ++step) cache.fetch(step % kKeys);
  EXPECT_LT(cache.miss_ratio(), 0.4);
}

// Each of these multigets is followed by so many stores that ten ticks pass without a hit.
TEST(Policy, KeepsPartOfALoopThatIsReadInLargeBatches) {
  constexpr uint64_t kKeys = kItems * 3, kBatch = 200;
  SmallCache cache;
  for (uint64_t first = 0; first < 8 * kKeys; first += kBatch) {
    if (first == 4 * kKeys) cache.miss_ratio();
    std::vector<uint64_t> missing;
    for (uint64_t key = first % kKeys; key < first % kKeys + kBatch; ++key) {
      if (!cache.get(key)) missing.push_back(key);
    }
    for (const uint64_t key : missing) cache.fill(key);
  }
  EXPECT_LT(cache.miss_ratio(), 0.8);
}

TEST(Policy, ABurstIsKeptThoughEarlierOnesWereNeverRead) {
  SmallCache cache;
  for (uint64_t key = 2 * kOthers; key < 2 * kOthers + 2 * kItems; ++key) cache.set(key);
  for (uint64_t step = 0; step < 2 * kItems; ++step) cache.fetch(kOthers + cache.draw(5 * kItems));
  for (uint64_t key = 0; key < kItems * 3 / 10; ++key) cache.set(key);
  EXPECT_GT(cache.share_held(0, kItems * 3 / 10), 0.97);
}

TEST(Policy, SmallIdleItemsOutlastLargeOnesInUse) {
  SmallCache cache;
  for (uint64_t key = kOthers; key < kOthers + 200; ++key) cache.set(key, 100);
  for (int step = 0; step < 3000; ++step) cache.fetch(cache.draw_skewed(2000), 5000);
  EXPECT_GT(cache.share_held(kOthers, 200), 0.97);
}

TEST(Policy, TheLargestItemsOfAnUnreadLoadDoNotOutstayTheRest) {
  constexpr uint64_t kRounds = 80;  // of which about 19 fit
  SmallCache cache;
  for (uint64_t key = 0; key < 50 * kRounds; ++key) {
    if (key % 50 == 0) cache.set(kOthers + key / 50, 3 * kItemBytes);
    cache.set(key);
  }
  EXPECT_LT(cache.share_held(kOthers, kRounds), 1.2 * cache.share_held(0, 50 * kRounds));
}

TEST(Policy, AFewIdleItemsOutlastAFloodOfSmallerOnes) {
  SmallCache cache;
  for (uint64_t key = 0; key < 3 * kItems; ++key) cache.set(key);
  for (uint64_t key = kOthers; key < kOthers + 7; ++key) cache.set(key, 3 * kItemBytes);
  for (uint64_t key = 3 * kItems; key < 10 * kItems; ++key) cache.set(key);
  EXPECT_EQ(cache.share_held(kOthers, 7), 1);
}

TEST(Policy, SmallItemsThatFillTheMemoryGiveWayToLargeOnes) {
  SmallCache cache;
  for (uint64_t key = kOthers; key < kOthers + 5 * kItems; ++key) cache.set(key, 200);
  for (uint64_t key = 0; key < 100; ++key) cache.set(key, 5000);
  EXPECT_GT(cache.share_held(0, 100), 0.97);
}

}  // namespace
}  // namespace larder::memory
