// Whether what moves will fit into the own engine, as both sides' stats tell.
#pragma once

#include "inherit/own_engine.hpp"

namespace larder::inherit {

// Beside its key and value, in an engine of which no more is known.
constexpr uint64_t kItemOverheadBytes = 32;

// What all the items of an old server will take. `listed_bytes` includes the overhead. A
// full Larder can move into another of its size, since both keep their items alike.
uint64_t bytes_needed(const Stats& old, const Stats& own, uint64_t listed_bytes);

// Keeps a sweep within the `headroom_bytes` of an engine that reports them, or that would evict
// what would fit.
class Headroom {
 public:
  Headroom(Shared& shared, OwnEngine& own) : shared_(shared), own_(own) {}

  Task await(uint64_t coming_bytes);

 private:
  Shared& shared_;
  OwnEngine& own_;
  uint64_t left_bytes_ = 0;
};

}  // namespace larder::inherit
