#include <atomic>
#include <thread>

#include "live.hpp"

namespace larder::client {
namespace {

using LiveThreads = Live;

constexpr int kThreads = 6;

void on_threads(const std::function<void(int)>& work) {
  std::vector<std::thread> threads;
  threads.reserve(kThreads);
  for (int number = 0; number < kThreads; ++number) threads.emplace_back(work, number);
  for (std::thread& thread : threads) thread.join();
}

TEST_F(LiveThreads, EachGetsItsOwnAnswersAndNoUpdateIsLost) {
  constexpr int kRounds = 30;
  const auto add_one = [](const std::optional<Item>& item) {
    return std::to_string(item ? std::stoi(item->value) + 1 : 1);
  };
  on_threads([&](int number) {
    const std::string own = key + std::to_string(number);
    for (int round = 0; round < kRounds; ++round) {
      const std::string value = own + std::to_string(round);
      cache.set(own, value).value();
      cache.execute(Batch().incr(own, 1, {.noreply = true}));
      ASSERT_EQ(cache.get_many({own, key})[0]->value().value, value);
      ASSERT_TRUE(cache.update(key, add_one, {.max_attempts = 10'000}) == Status::kStored);
    }
  });
  EXPECT_EQ(value_of(key), std::to_string(kThreads * kRounds));
}

TEST_F(LiveThreads, OneOfManyCallersComputesAMissingKey) {
  std::atomic<int> arrived = 0;
  std::atomic<int> computations = 0;
  const auto compute = [&] {
    ++computations;
    while (arrived < kThreads) std::this_thread::sleep_for(1ms);
    std::this_thread::sleep_for(20ms);
    return "fresh";
  };
  on_threads([&](int) {
    ++arrived;
    EXPECT_EQ(cache.get_or_compute(key, compute, {.flags = 4})->value, "fresh");
  });
  EXPECT_EQ(computations, 1);
  EXPECT_TRUE((cache.get(key) == Item{"fresh", 4}));
}

}  // namespace
}  // namespace larder::client
