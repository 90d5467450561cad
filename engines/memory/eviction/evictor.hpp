#pragma once

#include "memory/eviction/ghost.hpp"
#include "memory/items/items.hpp"

namespace larder::memory {

// Evicts the least dense items of one shard's segments. Every item that is dropped for space
// passes through `evict`. Needs the shard's lock.
class Evictor {
 public:
  Evictor(Commons& commons, Items& items, Ghost& ghost, Events& events)
      : commons_(commons), items_(items), ghost_(ghost), events_(events) {}

  // Looks at the chosen segment. If its least dense part is no better than the rival, that goes.
  // Either way, its candidate is then up to date. Returns whether any went.
  bool judge(const Candidates::Choice& choice, Time time, Effort& effort);

 private:
  class Ranking;

  void rank(const Segment& segment, Haste haste, Time time, Ranking& ranking) const;
  void evict_up_to(unsigned level, const Segment& segment, Ranking& ranking, Time time);
  void evict(uint64_t hash, const Items::Entry& entry, Time time);

  Commons& commons_;
  Items& items_;
  Ghost& ghost_;
  Events& events_;
};

}  // namespace larder::memory
