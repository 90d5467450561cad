#pragma once

#include "larder/engine/batch.hpp"
#include "memory/compression/heat.hpp"
#include "memory/compression/parcel.hpp"
#include "memory/items/items.hpp"

namespace larder::memory {

// Changes one shard's items between their raw and compressed forms, and reads the latter. Neither
// change is a use of the item. Needs the shard's lock.
class Packer {
 public:
  // Statuses that the host never sees. A get of a compressed item may end in one of the first two,
  // and `finish_get` must then follow.
  static constexpr uint32_t kNeedsBlocks = 0x100, kIsToBecomeRaw = 0x101, kHasChanged = 0x102;

  Packer(Commons& commons, Items& items, Events& events)
      : commons_(commons), items_(items), events_(events) {}

  // Both return the status. `room` holds Blob::share_of the value, and may be null unless it
  // `makes_raw` the item.
  [[gnu::noinline]] uint32_t get(Batch batch, larder_op& op, Record record, uint64_t hash);
  uint32_t finish_get(Batch batch, larder_op& op, uint64_t hash, Room* room, bool makes_raw);
  // A block's worth of any value as clients see it, or all of it.
  std::string front_of(Record record) const;

  // For the segment that the compressor has taken from the log. It passes over a stretch of that,
  // or gathers it and later commits it. A commit that returns false needs a block to go on.
  void pass_over(size_t end);
  void gather(Parcel& parcel, size_t most_value_bytes, Time time) const;
  bool commit(Parcel& parcel, Time time);

 private:
  uint32_t deliver_expanded(Batch batch, larder_op& op, Record record, Room* room);

  Commons& commons_;
  Items& items_;
  Events& events_;
  Heat heat_;
};

}  // namespace larder::memory
