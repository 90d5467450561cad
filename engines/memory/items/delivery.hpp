// Hands raw values to the host. Needs the shard's lock.
#pragma once

#include "larder/engine/batch.hpp"
#include "memory/items/prefetch.hpp"
#include "memory/items/record.hpp"

namespace larder::memory {

inline void lend(Batch batch, larder_op& op, Blob& blob) {
  blob.lend();
  blob.for_each_piece([&](std::string_view piece, bool is_last) {
    batch.lend_value(op, piece, is_last ? Blob::end_loan : nullptr, &blob);
  });
}

// The blob is always lent: a copy would take as much memory as the loan can pin.
[[gnu::noinline]] inline uint32_t deliver_spread(Batch batch, larder_op& op, Record record) {
  Blob* blob = record.blob();
  if (const size_t copied = op.result.value_bytes - (blob ? blob->bytes() : 0); copied != 0) {
    char* room = batch.value_buffer(op, copied);
    if (room == nullptr) return LARDER_NO_SPACE;
    // The chunks mostly lie in a row, and following their links would wait for each in turn.
    prefetch_bytes(record.next_chunk().address(), copied);
    for (Record chunk = record.next_chunk(); chunk; chunk = chunk.next_chunk()) {
      room += chunk.chunk_value().copy(room, copied);
    }
  }
  if (blob != nullptr) lend(batch, op, *blob);
  return LARDER_OK;
}

// Returns the status.
inline uint32_t deliver(Batch batch, larder_op& op, Record record) {
  if (record.is_spread()) return deliver_spread(batch, op, record);
  return batch.copy_value(op, record.inline_value()) ? LARDER_OK : LARDER_NO_SPACE;
}

}  // namespace larder::memory
