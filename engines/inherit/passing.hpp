#pragma once

#include <map>
#include <string>

#include "inherit/old_pool.hpp"
#include "larder/engine/batch.hpp"

namespace larder::inherit {

// Turns operations into meta commands for the old servers. All of a batch is sent at once, so
// whatever is sent after a takeover has begun comes behind it.
class Passing {
 public:
  Passing(Shared& shared, OldPool& pool) : shared_(shared), pool_(pool) {}

  // Answers a batch of operations on items.
  Task run(Batch batch);
  // Sends a FLUSH to each old server that is not finished, and fails it if any does not obey.
  Task flush(Batch batch, larder_op& op);

  // Any `mg` of a stale item wins the right to recompute it, even if it was sent for a plain `get`.
  // Such a claim is held for the next client that asks. This gives back those that none has.
  Task return_claims();

  // Flips bits in each CAS that passes, in either direction.
  uint64_t cas_mask = 0;

 private:
  class Round;
  struct Claim {
    uint64_t cas;
    kit::Time won_at;
    bool is_stale;
  };

  Shared& shared_;
  OldPool& pool_;
  std::map<std::string, Claim, std::less<>> claims_;
};

}  // namespace larder::inherit
