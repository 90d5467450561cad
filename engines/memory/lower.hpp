#pragma once

#include <string_view>

#include "larder/engine/batch.hpp"
#include "memory/items/record.hpp"

namespace larder::memory {

// A layer below the memory, which takes in what the memory would evict. A key is in one of the two
// at most. What the layer knows of a shard's keys changes only under that shard's lock, so every
// operation sees both at one moment.
class Lower {
 public:
  // The status of an operation that the layer has to `finish`. The host never sees it.
  static constexpr uint32_t kIsBelow = 0x200;

  explicit Lower(size_t least_bytes) : least_item_bytes(least_bytes) {}
  Lower(const Lower&) = delete;
  Lower& operator=(const Lower&) = delete;

  // These five are called under the shard's lock.

  // Whether the layer now has the item, which the caller then erases.
  virtual bool take(uint64_t hash, std::string_view key, Record record, Time time) = 0;
  // For a key that the memory lacks: whether the operation is the layer's to finish.
  virtual bool claims(larder_op& op, uint64_t hash, Time time) = 0;
  // A put that it did not claim has replaced whatever it has of the key.
  virtual void forget(const larder_op& op, uint64_t hash) = 0;
  virtual void clear(size_t shard) = 0;
  virtual uint64_t item_count(size_t shard) const = 0;

  // If so, nothing is evicted, and those who need memory wait.
  virtual bool is_behind() const = 0;
  // For what it has claimed, and every SCAN and STATS. No lock is held. Sets the status, which is
  // LARDER_NOT_RUN to run the operation again, or kIsBelow to stop the batch there.
  virtual void finish(Batch batch, larder_op& op, uint64_t hash) = 0;

  const size_t least_item_bytes;  // of those that it takes, as Record::item_bytes counts

 protected:
  ~Lower() = default;
};

}  // namespace larder::memory
