#pragma once

#include <array>

#include "tier/front.hpp"
#include "tier/shared_read.hpp"
#include "tier/tally.hpp"
#include "tier/tickets.hpp"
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

  // Answers reads as Front::answer does, counts the hits, and lets the engine behind know of them.
  Front::Lookup answer(Batch batch, Ops reads) {
    const Front::Lookup lookup = front.answer(batch, reads);
    tallies.hits.add(lookup.answered);
    if (!LARDER_HAS(larder_engine, &behind, note_use) || behind.note_use == nullptr) return lookup;
    std::array<larder_key, LARDER_MAX_BATCH_OPS> keys;  // NOLINT: filled below
    size_t count = 0;
    for (const larder_op* read : reads.first(lookup.answered)) {
      if (read->status == LARDER_OK) keys[count++] = {read->key, read->key_bytes};
    }
    if (count != 0) behind.note_use(&behind, keys.data(), count);
    return lookup;
  }

  Tallies tallies;
  larder_engine& behind;
  const uint64_t behind_bytes;  // its share of -m
  const Lease& lease;
  Front front;
  FillBudget fill_budget;
  Tickets tickets{front, tallies};
  Validity validity;
};

// Whether the tier may answer it.
inline bool is_plain_read(const larder_op& op) {
  return op.kind == LARDER_OP_GET && (op.options & LARDER_PEEK) == 0 && op.vbucket == 0;
}

}  // namespace larder::tier
