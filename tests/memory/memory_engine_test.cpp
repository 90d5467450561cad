#include <gtest/gtest.h>

#include <cstring>
#include <random>
#include <set>
#include <thread>
#include <unordered_map>

#include "cache.hpp"
#include "memory/items/bucket.hpp"

namespace larder::testing {
namespace {

using Random = std::mt19937_64;

std::string key_of(uint64_t number) {
  return "key:" + std::to_string(number);
}

std::string_view noise(uint64_t seed, size_t bytes) {
  static const std::string kNoise = [] {
    std::string text(9 * kMiB, '\0');
    Random random(1);
    for (size_t at = 0; at < text.size(); at += 8) {
      const uint64_t word = random();
      std::memcpy(&text[at], &word, sizeof word);
    }
    return text;
  }();
  return std::string_view(kNoise).substr(seed % kMiB, bytes);
}

// Mostly small, and often right at the edge between two ways of storing a value.
size_t any_size(Random& random) {
  constexpr std::array<size_t, 6> kEdges = {2047, 4056, 30720, 32768, 63488, 65536};
  const uint64_t kind = random() % 100;
  if (kind < 85) return random() % 300;
  if (kind < 93) return random() % 9000;
  if (kind < 99) return kEdges.at(random() % kEdges.size()) + random() % 3 - 1;
  return random() % 300'000;
}

// What the cache must hold, given that it reports each eviction.
class Model {
 public:
  Model(Cache& cache, uint64_t seed) : cache_(cache), client_(cache), random_(seed) {
    cache.on_eviction = [this](std::string_view key) {
      EXPECT_EQ(items_.erase(std::string(key)), 1U);
    };
  }

  void step() {
    const std::string key = key_of(random_() % (random_() % 2 == 0 ? 200 : 6000));
    const int64_t now = cache_.clock.now();
    const int64_t expires_at =
        random_() % 3 == 0 ? now + 1 + static_cast<int64_t>(random_() % 30) : 0;
    const uint64_t action = random_() % 1000;
    if (action < 500) return put(key, expires_at);
    if (action < 800) return check(key);
    if (action < 900) return touch(key, expires_at);
    if (action < 995) return remove(key);
    ++cache_.clock.time;
  }

  void remove_all() {
    for (uint64_t number = 0; number < 6000; ++number) {
      check(key_of(number));
      remove(key_of(number));
    }
  }

 private:
  struct Item {
    std::string_view value;
    int64_t expires_at;
  };

  Item* find(const std::string& key) {
    const auto found = items_.find(key);
    const bool is_live =
        found != items_.end() && !larder_is_expired(found->second.expires_at, cache_.clock.now());
    return is_live ? &found->second : nullptr;
  }

  void put(const std::string& key, int64_t expires_at) {
    const std::string_view value = noise(random_(), any_size(random_));
    const uint32_t status = client_.put(key, value, expires_at);
    items_[key] = {value, expires_at};
    if (status == LARDER_OK) return;
    EXPECT_EQ(status, LARDER_NO_SPACE);
    EXPECT_EQ(cache_.engine.raw_host().may_evict, 0U);
    items_.erase(key);
  }

  void check(const std::string& key) {
    const Item* item = find(key);
    EXPECT_TRUE(client_.get(key) == (item ? std::optional(item->value) : std::nullopt)) << key;
  }

  void touch(const std::string& key, int64_t expires_at) {
    const uint32_t status = client_.run(LARDER_OP_TOUCH, key, {.item = {.expires_at = expires_at}});
    if (status == LARDER_NO_SPACE) return check(key);
    Item* item = find(key);
    ASSERT_EQ(status, item ? LARDER_OK : LARDER_NOT_FOUND) << key;
    if (item != nullptr) item->expires_at = expires_at;
  }

  void remove(const std::string& key) {
    EXPECT_EQ(client_.run(LARDER_OP_REMOVE, key), find(key) ? LARDER_OK : LARDER_NOT_FOUND) << key;
    items_.erase(key);
  }

  Cache& cache_;
  Client client_;
  Random random_;
  std::unordered_map<std::string, Item> items_;
};

TEST(MemoryEngine, AgreesWithAModelUnderPressure) {
  for (const bool may_evict : {true, false}) {
    Cache cache(4, 1, may_evict);
    Model model(cache, 7);
    for (int step = 0; step < 40'000 && !HasFailure(); ++step) model.step();
    model.remove_all();
    Client client(cache);
    EXPECT_EQ(client.stat("evictions") > 0, may_evict);
    EXPECT_GT(client.stat("segments_compacted"), 0U);
    EXPECT_EQ(client.stat("curr_items"), 0U);
    EXPECT_EQ(client.stat("bytes"), 0U);
    EXPECT_LE(client.stat("total_malloced"), kMiB / 2);
  }
}

TEST(MemoryEngineThreads, ReadOnlyWholeValuesThroughEvictionFlushAndResize) {
  Cache cache(32, 4);
  const auto work = [&cache](uint64_t seed) {
    Client client(cache);
    Random random(seed);
    for (int step = 0; step < 8000; ++step) {
      const uint64_t number = random() % 20'000;
      if (step % 2 == 0) {
        const size_t bytes = any_size(random);
        ASSERT_EQ(client.put(key_of(number), noise(number + bytes, bytes)), LARDER_OK);
      } else if (const auto value = client.get(key_of(number))) {
        ASSERT_TRUE(*value == noise(number + value->size(), value->size()));
      }
      if (step == 5000 && seed == 0) client.run(LARDER_OP_RESIZE, "", {.amount = 8 * kMiB});
      if (step == 7000 && seed == 1) client.run(LARDER_OP_FLUSH, "");
    }
  };
  std::vector<std::thread> threads;
  threads.reserve(4);
  for (uint64_t seed = 0; seed < 4; ++seed) threads.emplace_back(work, seed);
  for (std::thread& thread : threads) thread.join();
  EXPECT_GT(Client(cache).stat("evictions"), 0U);
}

TEST(MemoryEngine, EvictsNothingUnderChurnAtSeventyPercent) {
  Cache cache(8, 1);
  Client client(cache);
  Random random(3);
  constexpr uint64_t kKeys = 8 * kMiB * 7 / 10 / 1010;
  for (uint64_t step = 0; step < 8 * kKeys; ++step) {
    client.put(key_of(step < kKeys ? step : random() % kKeys), noise(step, random() % 2000));
    client.put("brief:" + std::to_string(step), noise(step, 200), cache.clock.now() + 1);
    if (step % 500 == 0) ++cache.clock.time;
  }
  EXPECT_EQ(client.stat("evictions"), 0U);
  EXPECT_GT(client.stat("segments_compacted"), 0U);
  for (uint64_t number = 0; number < kKeys; ++number) ASSERT_TRUE(client.has(key_of(number)));
}

// The share of `count` items that the last of `rounds` finds, each of which follows a scan of new
// keys through twice the memory. LRU would find none.
double share_kept_through_scans(uint64_t count, int rounds, bool scan_misses_first) {
  Cache cache(8, 1);
  Client client(cache);
  const auto fetch = [&](const std::string& key) {
    const bool is_found = client.get(key).has_value();
    if (!is_found) client.put(key, noise(key.size(), 1000));
    return is_found;
  };
  uint64_t found = 0;
  uint64_t scanned = 0;
  for (int round = -3; round < rounds; ++round) {
    for (const uint64_t end = scanned + 16'000; round >= 0 && scanned < end; ++scanned) {
      const std::string key = "scan:" + std::to_string(scanned);
      scan_misses_first ? void(fetch(key)) : void(client.put(key, noise(scanned, 1000)));
    }
    found = 0;
    for (uint64_t number = 0; number < count; ++number) found += fetch(key_of(number)) ? 1 : 0;
  }
  return static_cast<double>(found) / static_cast<double>(count);
}

TEST(MemoryEngine, ItemsInUseSurviveAScanOfNewKeys) {
  for (const bool scan_misses_first : {false, true}) {
    EXPECT_GT(share_kept_through_scans(4000, 1, scan_misses_first), 0.95);
    EXPECT_GT(share_kept_through_scans(5000, 1, scan_misses_first), 0.5);
  }
}

TEST(MemoryEngine, StoresAValueOfHalfItsMemoryWhenFullOfSmallOnes) {
  Cache cache(16, 4);
  Client client(cache);
  for (uint64_t number = 0; number < 20'000; ++number)
    client.put(key_of(number), noise(number, 900));
  ASSERT_EQ(client.put("large", noise(1, 8 * kMiB)), LARDER_OK);
  EXPECT_TRUE(client.get("large") == noise(1, 8 * kMiB));
  EXPECT_LE(client.stat("total_malloced"), 16 * kMiB);
}

TEST(MemoryEngine, ALentValueOutlivesItsItem) {
  Cache cache(4, 1);
  Client reader(cache);
  Client writer(cache);
  writer.put("lent", noise(5, 200'000));
  ASSERT_EQ(reader.run(LARDER_OP_GET, "lent"), LARDER_OK);
  writer.run(LARDER_OP_FLUSH, "");
  for (uint64_t number = 0; number < 100; ++number)
    writer.put(key_of(number), noise(number, 200'000));
  EXPECT_TRUE(reader.value() == noise(5, 200'000));
}

TEST(MemoryEngine, AScanListsLastingItemsOnceWhileTheIndexGrowsAndShrinks) {
  Cache cache(16, 2);
  Client client(cache);
  Client scanner(cache);
  for (uint64_t number = 0; number < 3000; ++number) client.put(key_of(number), "lasts");
  const uint64_t small_index = client.stat("hash_bytes");
  std::multiset<std::string> listed;
  std::string cursor;
  for (int step = 0; step == 0 || !cursor.empty(); ++step) {
    ASSERT_EQ(scanner.run(LARDER_OP_SCAN, cursor, {.amount = 200}), LARDER_OK);
    cursor = scanner.value();
    for (const host::ListedKey& entry : scanner.listed_keys()) listed.insert(entry.key);
    for (uint64_t number = 3000; number < 25'000 && (step == 2 || step == 30); ++number) {
      step == 2 ? client.put(key_of(number), "brief")
                : client.run(LARDER_OP_REMOVE, key_of(number));
    }
    if (step == 2) {
      EXPECT_GT(client.stat("hash_bytes"), small_index);
    }
  }
  EXPECT_EQ(client.stat("hash_bytes"), small_index);
  for (uint64_t number = 0; number < 3000; ++number) ASSERT_EQ(listed.count(key_of(number)), 1U);
}

// A batch looks for all its keys before it runs any. What it saw may be gone by a key's turn, or
// have moved as the index split, merged or was cleared.
TEST(MemoryEngine, ABatchSeesItsOwnChangesWhileTheIndexGrowsAndShrinks) {
  constexpr size_t kOps = 64;
  Cache cache(16, 1, true);
  host::Batch batch(cache.budget);
  const std::function<void()> never_called;
  std::map<std::string, uint32_t> model;  // the flags of each key
  std::mt19937_64 random(1);
  for (uint32_t round = 0; round < 1500; ++round) {
    std::array<std::string, kOps> keys;
    std::array<host::Operation, kOps> ops{};
    batch.reset();
    batch.open(nullptr, cache.clock.read(), never_called);
    batch.begin_trip();
    for (size_t i = 0; i < kOps; ++i) {
      const bool is_read = i % 2 == 1;
      const uint64_t number = round % 500 * kOps / 2 + i / 2;
      keys[i] = "key:" + std::to_string(is_read ? number - random() % (number + 1) % 50 : number);
      const larder_op_kind change = round / 500 == 1 ? LARDER_OP_REMOVE : LARDER_OP_PUT;
      ops[i].kind = is_read ? LARDER_OP_GET : round == 1400 && i == 0 ? LARDER_OP_FLUSH : change;
      ops[i].key = keys[i].data();
      ops[i].key_bytes = static_cast<uint16_t>(keys[i].size());
      ops[i].value = "";
      ops[i].item.flags = round;
      batch.add(ops[i]);
    }
    ASSERT_TRUE(cache.engine.execute(batch));
    for (size_t i = 0; i < kOps; ++i) {
      if (ops[i].kind == LARDER_OP_FLUSH) model.clear();
      if (ops[i].kind == LARDER_OP_PUT) model[keys[i]] = round;
      const bool succeeds = ops[i].kind == LARDER_OP_FLUSH || model.contains(keys[i]);
      ASSERT_EQ(ops[i].status, succeeds ? LARDER_OK : LARDER_NOT_FOUND) << round << keys[i];
      if (ops[i].kind == LARDER_OP_REMOVE) model.erase(keys[i]);
      if (ops[i].kind != LARDER_OP_GET || !succeeds) continue;
      ASSERT_EQ(ops[i].result.flags, model[keys[i]]);
    }
  }
}

TEST(Bucket, VectorAndPortableMatchesAgree) {
  Random random(1);
  for (int round = 0; round < 1000; ++round) {
    memory::Bucket bucket{};
    for (uint8_t& tag : bucket.tags) tag = static_cast<uint8_t>(random() % 4 * 85);
    for (uint8_t& top : bucket.offset_tops) top = static_cast<uint8_t>(random() % 4 * 85);
    const auto tag = static_cast<uint8_t>(random() % 4 * 85);
    ASSERT_EQ(bucket.match(tag), bucket.match_portably(tag));
  }
}

}  // namespace
}  // namespace larder::testing
