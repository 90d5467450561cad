// The Space-Saving algorithm: a new key takes the slot of the lowest rank, and inherits that rank.
// A key with more than 1 / kSlots of the weight therefore keeps its slot. Only what a key has
// earned itself is reported, so even traffic shows no false leaders.
#include "telemetry/hot_keys.hpp"

#include <algorithm>
#include <functional>

namespace larder::telemetry {
namespace {

constexpr size_t kSlots = 256;
constexpr int64_t kPeriodSeconds = 5;

}  // namespace

HotKeys::Slot& HotKeys::Period::slot_for(std::string_view key) {
  const size_t hash = std::hash<std::string_view>()(key);
  for (Slot& slot : slots) {
    if (slot.hash == hash && slot.key == key) return slot;
  }
  Slot& slot = slots.size() < kSlots ? slots.emplace_back()
                                     : *std::ranges::min_element(slots, {}, &Slot::rank);
  slot.hash = hash;
  slot.count = {};
  slot.key = key;
  return slot;
}

void HotKeys::record(std::string_view key, uint64_t weight, int64_t now) {
  const int64_t number = now / kPeriodSeconds;
  const std::lock_guard lock(mutex_);
  Period& period = periods_[number % periods_.size()];
  if (period.number > number) return;  // a batch that the engine held for long
  if (period.number < number) period = {.number = number};
  period.requests += weight;
  Slot& slot = period.slot_for(key);
  slot.rank += weight;
  slot.count.requests += weight;
  ++slot.count.samples;
}

void HotKeys::add_to(Tally& tally, int64_t now) const {
  std::unique_lock lock(mutex_);
  const auto periods = periods_;
  lock.unlock();
  for (const Period& period : periods) {
    if (period.number < now / kPeriodSeconds - 1) continue;
    tally.requests += period.requests;
    for (const Slot& slot : period.slots) {
      Count& sum = tally.keys[slot.key];
      sum.requests += slot.count.requests;
      sum.samples += slot.count.samples;
    }
  }
}

std::vector<std::pair<std::string_view, uint64_t>> HotKeys::Tally::hottest(size_t limit) const {
  std::vector<std::pair<std::string_view, uint64_t>> list;
  for (const auto& [key, count] : keys) {
    if (count.samples < 2) continue;
    const auto is_cooler = [least = count.requests](const auto& other) {
      return other.second < least;
    };
    list.emplace(std::ranges::find_if(list, is_cooler), key, count.requests);
    if (list.size() > limit) list.pop_back();
  }
  return list;
}

}  // namespace larder::telemetry
