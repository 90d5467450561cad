#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>
#include <vector>

namespace larder {

// A key, by two hashes. A sample is all the keys whose rank is below some limit, so a smaller
// sample lies within a larger.
struct SampledKey {
  static constexpr uint64_t kRanks = uint64_t{1} << 32;

  // How many keys each one below this limit stands for.
  static double weight_under(uint64_t limit) { return 0x1p32 / static_cast<double>(limit); }

  bool operator==(const SampledKey&) const = default;
  uint64_t hash() const { return (uint64_t{print} << 32 | rank) * 0x9e3779b97f4a7c15 ^ print; }

  uint32_t rank = 0;
  uint32_t print = 0;  // 0 only in a free slot
};

// A hash table of a bounded size, for entries that have a `SampledKey key`. Inserting and erasing
// move other entries.
template <typename Entry>
class SampleTable {
 public:
  explicit SampleTable(size_t most_entries)
      : most_entries_(most_entries), slots_(most_entries / 48 + 2) {}

  bool is_full() const { return size_ >= most_entries_; }
  size_t size() const { return size_; }
  // The free ones too, in no order.
  std::span<Entry> slots() { return slots_; }

  Entry* find(SampledKey key) {
    Entry& slot = slot_for(key);
    return slot.key.print != 0 ? &slot : nullptr;
  }

  // The key must be absent, and the table not full.
  Entry& insert(const Entry& entry) {
    if (++size_ > slots_.size() * 3 / 4) grow();
    return slot_for(entry.key) = entry;
  }

  void erase(Entry& entry) {
    size_t hole = &entry - slots_.data();
    for (size_t at = after(hole); slots_[at].key.print != 0; at = after(at)) {
      if (distance(home_of(slots_[at].key), at) < distance(hole, at)) continue;
      slots_[hole] = slots_[at];
      hole = at;
    }
    slots_[hole] = {};
    --size_;
  }

  // An entry that stays may be asked about twice.
  template <typename Predicate>
  void erase_if(Predicate goes) {
    for (Entry& slot : slots_) {
      while (slot.key.print != 0 && goes(slot)) erase(slot);
    }
  }

 private:
  void grow() {
    const size_t count = std::min(slots_.size() * 8, most_entries_ * 4 / 3 + 1);
    for (const Entry& entry : std::exchange(slots_, std::vector<Entry>(count))) {
      if (entry.key.print != 0) slot_for(entry.key) = entry;
    }
  }

  size_t home_of(SampledKey key) const { return uint64_t{key.print} * slots_.size() >> 32; }
  size_t after(size_t at) const { return at + 1 == slots_.size() ? 0 : at + 1; }
  size_t distance(size_t from, size_t to) const {
    return to >= from ? to - from : to + slots_.size() - from;
  }

  Entry& slot_for(SampledKey key) {
    size_t at = home_of(key);
    while (slots_[at].key.print != 0 && slots_[at].key != key) at = after(at);
    return slots_[at];
  }

  size_t most_entries_;
  std::vector<Entry> slots_;
  size_t size_ = 0;
};

}  // namespace larder
