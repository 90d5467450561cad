#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "memory/eviction/mark.hpp"
#include "memory/items/supply.hpp"

namespace larder::memory {

// Remembers, approximately, the histories of the keys that were last evicted: two bytes each, in
// small queues. Needs the shard's lock.
class Ghost {
 public:
  explicit Ghost(Supply& supply) : supply_(supply) {}

  void remember(uint64_t hash, History history);
  std::optional<History> recall(uint64_t hash) const;
  void forget(uint64_t hash);
  const void* address_of(uint64_t hash) const {
    return queue_count_ != 0 ? &queue_of(hash) : nullptr;
  }

  // Moves towards room for `keys` keys, by at most one block, and only a spare one.
  void aim_for(size_t keys);

  size_t block_count() const { return blocks_.size(); }

 private:
  using Entries = std::array<uint16_t, 8>;  // 13 bits of a hash, and a history
  static constexpr size_t kQueuesPerBlock = kBlockBytes / sizeof(Entries);

  Entries& queue_of(uint64_t hash) const;
  uint16_t* find(uint64_t hash) const;

  Supply& supply_;
  std::vector<Block> blocks_;
  size_t queue_count_ = 0;
  size_t wanted_queues_ = 0;
  bool is_wanted_ = false;  // it takes no memory until it has had a key to remember
};

}  // namespace larder::memory
