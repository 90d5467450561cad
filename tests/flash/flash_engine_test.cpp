#include <gtest/gtest.h>

#include "rig.hpp"

namespace larder::testing {
namespace {

using flash::Index;

TEST(FlashIndex, AgreesWithAMapWhereHashesAreSpreadAndWhereTheyCrowd) {
  memory::Arena arena(8 * kMiB, 8 * kMiB);
  Index index(arena, 0, UINT64_MAX);
  std::map<uint64_t, uint64_t> model;
  std::mt19937_64 random(1);
  for (const unsigned insert_percent : {90, 50, 5}) {
    for (int step = 0; step < 25'000; ++step) {
      const uint64_t hash = step % 16 != 0 ? random() : random() % 1000 - 500;
      const auto next = model.lower_bound(hash);
      ASSERT_EQ(index.find(hash) != nullptr, model.contains(hash));
      if (random() % 100 < insert_percent) {
        if (model.emplace(hash, step).second) {
          ASSERT_TRUE(index.insert({hash, model[hash], 0}));
        }
      } else if (next != model.end()) {
        ASSERT_EQ(uint64_t{index.find(next->first)->word}, next->second);
        index.erase(next->first);
        ASSERT_EQ(index.find(next->first), nullptr);
        model.erase(next);
      }
    }
    std::vector<Index::Slot> slots;
    index.list(0, SIZE_MAX, slots);
    ASSERT_TRUE(std::ranges::equal(slots, model, [](const Index::Slot& slot, const auto& pair) {
      return slot.hash == pair.first && slot.word == pair.second;
    }));
  }
  EXPECT_LE(arena.used_blocks(), model.size() / 1000 + 1);
}

TEST(FlashIndex, TakesAtMost24BytesForAnItem) {
  memory::Arena arena(8 * kMiB, 8 * kMiB);
  Index index(arena, 0, UINT64_MAX);
  std::mt19937_64 random(2);
  while (index.size() < 150'000) {
    ASSERT_TRUE(index.insert({random(), 0, 0}));
    // Until then, one block more or less is a large share.
    if (index.size() < 30'000) continue;
    ASSERT_LE(arena.used_blocks() * memory::kBlockBytes, 24 * index.size()) << index.size();
  }
}

// It starts with its number, and is either noise or words.
std::string value_for(uint64_t number, size_t bytes) {
  static const std::array<std::string, 2> kStock = [] {
    std::array<std::string, 2> stock;
    for (std::mt19937 random(3); stock[0].size() < 100'000;) {
      stock[0] += static_cast<char>(random());
      if (stock[1].size() < 100'000) stock[1] += "\"word" + std::to_string(random() % 300) + "\", ";
    }
    return stock;
  }();
  return std::to_string(number) + " " + kStock[number % 2].substr(number % 20'000, bytes);
}

size_t some_size(std::mt19937& random) {
  const uint64_t share = random() % 20;
  return share == 0 ? 50 : share < 17 ? 500 + random() % 12'000 : 25'000 + random() % 50'000;
}

class Model {
 public:
  explicit Model(Rig& rig) : rig_(rig), client_(rig) {}

  void step() {
    const std::string key = "key" + std::to_string(random_() % 1500);
    auto found = items_.find(key);
    if (found != items_.end() && larder_is_expired(found->second.item.expires_at, rig_.time) != 0) {
      items_.erase(std::exchange(found, items_.end()));
    }
    Item* old = found != items_.end() ? &found->second : nullptr;
    larder_op op{.item = {.expires_at = random_() % 8 == 0 ? rig_.time + 3 : 0}};
    const uint64_t choice = random_() % 16;
    if (choice < 3) return read(choice == 0 ? LARDER_OP_TOUCH : LARDER_OP_GET, key, op, old);
    op.kind = choice == 3   ? LARDER_OP_REMOVE
              : choice == 4 ? LARDER_OP_INCREMENT
              : choice < 7  ? LARDER_OP_RELABEL
                            : LARDER_OP_PUT;
    op.condition = static_cast<uint8_t>(random_() % 2 == 0 ? 0 : random_() % 4);
    op.expected_cas = old != nullptr ? old->item.cas + random_() % 4 / 3 : 1;
    write(key, op, old);
  }

  void check_listing() {
    std::multimap<std::string, uint64_t> expected;
    for (const auto& [key, held] : items_) {
      if (larder_is_expired(held.item.expires_at, rig_.time) == 0)
        expected.emplace(key, held.item.cas);
    }
    ASSERT_EQ(client_.list(), expected);
  }

 private:
  struct Item {
    larder_item item;
    std::string value;
  };

  void read(larder_op_kind kind, const std::string& key, const larder_op& op, Item* old) {
    ASSERT_EQ(client_.run(kind, key, op), old != nullptr ? LARDER_OK : LARDER_NOT_FOUND);
    if (old == nullptr) return;
    const larder_item& got = client_.op.result;
    ASSERT_TRUE(client_.value == old->value);
    ASSERT_EQ(std::tie(got.cas, got.flags, got.marks, got.expires_at),
              std::tie(old->item.cas, old->item.flags, old->item.marks, old->item.expires_at));
    old->item.marks |= LARDER_FETCHED;
    if (kind == LARDER_OP_TOUCH) old->item.expires_at = op.item.expires_at;
  }

  void write(const std::string& key, larder_op op, Item* old) {
    const auto kind = static_cast<larder_op_kind>(op.kind);
    const std::string value = value_for(random_(), some_size(random_));
    op.item.flags = static_cast<uint32_t>(random_());
    op.item.marks = static_cast<uint32_t>(random_() % 8);
    const uint32_t expected = larder_check_condition(&op, old != nullptr ? &old->item : nullptr);
    ASSERT_EQ(kind == LARDER_OP_PUT ? client_.put(key, value, op) : client_.run(kind, key, op),
              expected);
    if (expected != LARDER_OK) return;
    if (kind == LARDER_OP_REMOVE) return void(items_.erase(key));
    Item& held = items_[key];
    ASSERT_GT(client_.op.result.cas, held.item.cas);
    if (kind == LARDER_OP_PUT) held = {op.item, value};
    if (kind == LARDER_OP_INCREMENT) {
      held.value = std::to_string(std::stoull(held.value));
    } else {
      held.item.expires_at = op.item.expires_at;
      held.item.marks = op.item.marks;
    }
    held.item.cas = client_.op.result.cas;
  }

  Rig& rig_;
  Client client_;
  std::mt19937 random_{4};
  std::map<std::string, Item> items_;
};

TEST(FlashEngine, AgreesWithAModelWhileItsPagesAreCompacted) {
  Rig rig(4, {.item_bytes = 0});
  Model model(rig);
  for (int step = 1; step <= 9000; ++step) {
    ASSERT_NO_FATAL_FAILURE(model.step()) << step;
    if (step % 1000 != 0) continue;
    ++rig.time;
    ASSERT_NO_FATAL_FAILURE(model.check_listing()) << step;
  }
  Client client(rig);
  EXPECT_GT(client.stat("extstore_compact_rescues"), 0);
  EXPECT_EQ(client.stat("evictions"), 0);
}

TEST(FlashEngine, AKeyWithTheSameHashNeitherReadsNorChangesAnItemOnTheDisk) {
  Rig rig(4, {.item_age_s = 1}, Rig::weak_secret());
  const std::string owner = "aaaaaaaa-owner--0123456789abcdef";
  const std::string other = "aaaaaaaa-other--0123456789abcdef";
  const memory::Hasher& hasher = rig.cache->store().commons().hasher;
  ASSERT_EQ(hasher(owner), hasher(other));
  Client client(rig);
  const std::string value = value_for(7, 1000);
  uint64_t cas = 0;
  const auto store_on_disk = [&] {
    ASSERT_EQ(client.put(owner, value), LARDER_OK);
    cas = client.op.result.cas;
    ++rig.time;
    while (client.stat("flash_items_due") != 0) {
      std::this_thread::sleep_for(std::chrono::milliseconds(1));
    }
  };
  store_on_disk();

  const larder_op change{.item = {.expires_at = 1, .marks = LARDER_STALE}, .amount = 1};
  for (const auto kind :
       {LARDER_OP_GET, LARDER_OP_TOUCH, LARDER_OP_REMOVE, LARDER_OP_INCREMENT, LARDER_OP_RELABEL}) {
    EXPECT_EQ(client.run(kind, other, change), LARDER_NOT_FOUND);
  }
  EXPECT_EQ(client.put(other, "x", {.condition = LARDER_IF_PRESENT}), LARDER_NOT_FOUND);
  EXPECT_EQ(client.put(other, "x", {.condition = LARDER_IF_CAS, .expected_cas = cas}),
            LARDER_NOT_FOUND);
  ASSERT_EQ(client.run(LARDER_OP_GET, owner), LARDER_OK);
  EXPECT_EQ(client.value, value);
  EXPECT_EQ(client.op.result.cas, cas);
  EXPECT_EQ(client.op.result.marks, 0);
  EXPECT_EQ(client.stat("curr_items"), 1);

  // Storing the other evicts it whole. Only a store that reads the key can tell, and count that.
  for (const uint8_t condition : {LARDER_IF_ABSENT, LARDER_ALWAYS}) {
    store_on_disk();
    EXPECT_EQ(client.put(other, "x", {.condition = condition}), LARDER_OK);
    EXPECT_EQ(client.run(LARDER_OP_GET, owner), LARDER_NOT_FOUND);
    EXPECT_EQ(client.stat("curr_items"), 1);
    EXPECT_EQ(client.stat("evictions"), 1);
    EXPECT_EQ(client.run(LARDER_OP_REMOVE, other), LARDER_OK);
    EXPECT_EQ(client.run(LARDER_OP_GET, owner), LARDER_NOT_FOUND);
  }
}

TEST(FlashEngine, AnIndexThatOutgrowsTheMemoryEvictsTheOldestPages) {
  Rig rig(2, {.item_bytes = 0});
  Client client(rig);
  constexpr int kItems = 70'000;
  for (int number = 0; number < kItems; ++number) {
    ASSERT_EQ(client.put(std::to_string(number), "value"), LARDER_OK);
  }
  while (client.stat("extstore_page_evictions") == 0) std::this_thread::yield();
  EXPECT_LT(client.stat("flash_index_bytes"), 2 * kMiB * 5 / 8);
  EXPECT_EQ(rig.evictions_from_memory, 0);
}

// Each key has one writer, whose versions only grow. Anything may be evicted.
TEST(FlashThreads, NoReaderSeesAnOlderValueWhileItemsMove) {
  constexpr size_t kKeys = 6000, kThreads = 3, kSteps = 1300;
  Rig rig(4, {.threads = 2, .item_age_s = 0});
  std::vector<std::atomic<uint64_t>> floors(kKeys);
  const auto work = [&](size_t thread) {
    Client client(rig);
    std::mt19937 random(static_cast<unsigned>(thread));
    for (uint64_t version = 1; version <= kSteps || client.stat("extstore_page_evictions") == 0;
         ++version) {
      const size_t own = random() % (random() % 4 == 0 ? 4 : kKeys / kThreads) * kThreads + thread;
      if (random() % 16 == 0) {
        client.run(LARDER_OP_REMOVE, std::to_string(own));
      } else {
        const uint8_t condition = random() % 4 == 0 ? LARDER_IF_PRESENT : LARDER_ALWAYS;
        client.put(std::to_string(own), value_for(version, some_size(random) + 8000),
                   {.condition = condition});
      }
      floors[own] = version;
      for (const size_t key : {random() % kKeys, random() % 12}) {
        const uint64_t floor = floors[key];
        const auto kind = random() % 4 == 0 ? LARDER_OP_TOUCH : LARDER_OP_GET;
        if (client.run(kind, std::to_string(key)) != LARDER_OK) continue;
        const uint64_t seen = std::stoull(client.value);
        ASSERT_GE(seen, floor);
        ASSERT_TRUE(value_for(seen, client.value.size()).starts_with(client.value));
      }
      if (version == kSteps / 10 && thread == 0) client.run(LARDER_OP_FLUSH, "");
      if (version % 1200 != 0) continue;
      const auto listed = client.list();
      for (const auto& [key, cas] : listed) ASSERT_EQ(listed.count(key), 1);
    }
  };
  std::vector<std::jthread> threads;
  threads.reserve(kThreads);
  for (size_t thread = 0; thread < kThreads; ++thread) threads.emplace_back(work, thread);
  threads.clear();
  Client client(rig);
  EXPECT_EQ(client.stat("damage_errors") + client.stat("lost"), 0);
}

}  // namespace
}  // namespace larder::testing
