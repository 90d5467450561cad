#pragma once

#include <array>
#include <span>
#include <utility>

#include "memory/items/bucket.hpp"
#include "memory/items/prefetch.hpp"
#include "memory/items/record.hpp"

namespace larder::memory {

// Hands records to `act` in groups, once what it will look up for them has been prefetched.
template <typename Act>
class Window {
 public:
  explicit Window(Act act) : act_(act) {}

  // In a cache that has seen many changes, one entry in five lies past its home `bucket`.
  void add(Record record, uint64_t hash, const Bucket* bucket, const void* other = nullptr) {
    prefetch_bytes(bucket, 2 * sizeof(Bucket));
    if (other != nullptr) prefetch_line(other);
    entries_[count_++] = {record, hash};
    if (count_ == entries_.size()) drain();
  }

  void drain() {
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
  size_t count_ = 0;
};

}  // namespace larder::memory
