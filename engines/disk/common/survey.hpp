#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <queue>
#include <random>
#include <utility>
#include <vector>

#include "disk/common/context.hpp"
#include "disk/common/store.hpp"

namespace larder::disk {

constexpr int64_t kNoExpiry = std::numeric_limits<int64_t>::max();

// Lists every record, unless the engine begins to stop. Returns how many damaged places it passed.
uint64_t walk(const Context& context, Store& store, const Store::OnListed& on_listed);

// What one walk through a store found. Its memory does not grow with the store. A record counts as
// live until it can be purged.
class Survey {
 public:
  // Throws Fault. The figures are partial if the engine began to stop meanwhile.
  Survey(Context& context, Store& store, const Ranking& ranking, uint64_t goal_bytes);

  uint64_t live_items = 0;
  uint64_t live_bytes = 0;
  uint64_t dead_bytes = 0;
  int64_t earliest_expiry = kNoExpiry;  // of the living
  // Evicting all of a lower rank leaves `goal_bytes` alive, give or take one item and about 1%.
  Rank cutoff;

 private:
  using Sample = std::pair<Rank, uint64_t>;  // with the bytes it stands for

  void sample(Rank rank, uint64_t bytes);

  const uint64_t goal_bytes_;
  std::minstd_rand random_{std::random_device{}()};
  // The highest ranks that fit in the goal, with the lowest of them on top.
  std::priority_queue<Sample, std::vector<Sample>, std::greater<>> newest_;
  uint64_t newest_bytes_ = 0;
};

}  // namespace larder::disk
