#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "memory/supply.hpp"

namespace larder::memory {

// Remembers, approximately, the keys that were last evicted: two bytes of hash each, in small
// queues. One that is stored again was evicted too soon. Needs the shard's lock.
class Ghost {
 public:
  explicit Ghost(Supply& supply) : supply_(supply) {}

  void remember(uint64_t hash);
  bool contains(uint64_t hash) const;
  // Whether the key was there.
  bool forget(uint64_t hash);
  const void* address_of(uint64_t hash) const {
    return queue_count_ != 0 ? &queue_of(hash) : nullptr;
  }

  // Moves towards room for `keys` keys, by at most one block, and only a spare one.
  void aim_for(size_t keys);

  size_t block_count() const { return blocks_.size(); }

 private:
  using Fingerprints = std::array<uint16_t, 8>;
  static constexpr size_t kQueuesPerBlock = kBlockBytes / sizeof(Fingerprints);

  Fingerprints& queue_of(uint64_t hash) const;

  Supply& supply_;
  std::vector<Block> blocks_;
  size_t queue_count_ = 0;
  size_t wanted_queues_ = 0;
  bool is_wanted_ = false;  // it takes no memory until it has had a key to remember
};

}  // namespace larder::memory
