#pragma once

#include <array>
#include <span>
#include <utility>

#include "memory/items/prefetch.hpp"
#include "memory/items/record.hpp"

namespace larder::memory {

// Hands records to `act` in groups, once what it will look up for them has been prefetched.
template <typename Act>
class Window {
 public:
  explicit Window(Act act) : act_(act) {}

  void add(Record record, uint64_t hash, const void* bucket, const void* other = nullptr) {
    addresses_[2 * count_] = bucket;
    addresses_[2 * count_ + 1] = other != nullptr ? other : bucket;
    entries_[count_++] = {record, hash};
    if (count_ == entries_.size()) drain();
  }

  void drain() {
    prefetch_all({addresses_.data(), 2 * count_});
    for (const auto& [record, hash] : std::span(entries_).first(std::exchange(count_, 0))) {
      act_(record, hash);
    }
  }

 private:
  struct Entry {
    Record record;
    uint64_t hash;
  };

  Act act_;
  std::array<Entry, kPrefetchGroup> entries_;
  std::array<const void*, 2 * kPrefetchGroup> addresses_;
  size_t count_ = 0;
};

}  // namespace larder::memory
