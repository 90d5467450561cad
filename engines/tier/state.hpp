#pragma once

#include "tier/front.hpp"
#include "tier/shared_read.hpp"
#include "tier/tally.hpp"
#include "tier/tickets.hpp"
#include "tier/uses.hpp"
#include "tier/validity.hpp"

namespace larder::tier {

// What all batches share.
struct State {
  State(const larder_host& host, larder_engine& engine_behind, larder_engine& memory,
        uint64_t kept_behind_bytes, const Lease& its_lease)
      : behind(engine_behind),
        behind_bytes(kept_behind_bytes),
        lease(its_lease),
        front(host, memory, host.memory_bytes - behind_bytes),
        validity(host, lease, tickets) {}

  Tallies tallies;
  larder_engine& behind;
  const uint64_t behind_bytes;  // its share of -m
  const Lease& lease;
  Front front;
  FillBudget fill_budget;
  Tickets tickets{front, tallies};
  Validity validity;
  Uses uses{behind};
};

// Whether the tier may answer it.
inline bool is_plain_read(const larder_op& op) {
  return op.kind == LARDER_OP_GET && (op.options & LARDER_PEEK) == 0 && op.vbucket == 0;
}

}  // namespace larder::tier
