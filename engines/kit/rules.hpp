// What each operation does to an item, for an engine that reads it, changes it here and writes it.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "larder/engine/batch.hpp"

namespace larder::kit {

// Whether the outcome depends on what the key holds.
inline bool reads_its_key(const larder_op& op) {
  return op.kind == LARDER_OP_PUT ? op.condition != LARDER_ALWAYS : larder_names_an_item(&op) != 0;
}

inline bool computes_value(const larder_op& op) {
  return op.kind >= LARDER_OP_APPEND && op.kind <= LARDER_OP_DECREMENT;
}

inline bool delivers_value(const larder_op& op) {
  const bool reads = op.kind == LARDER_OP_GET || op.kind == LARDER_OP_TOUCH;
  return reads && (op.options & LARDER_NO_VALUE) == 0;
}

inline bool needs_old_value(const larder_op& op) {
  return delivers_value(op) || computes_value(op);
}

inline bool needs_fresh_cas(const larder_op& op) {
  const bool labels = op.kind == LARDER_OP_PUT || op.kind == LARDER_OP_RELABEL;
  return labels ? (op.options & LARDER_SET_CAS) == 0 : computes_value(op);
}

inline bool sets_expiry(const larder_op& op) {
  return op.kind == LARDER_OP_PUT || op.kind == LARDER_OP_TOUCH || op.kind == LARDER_OP_RELABEL;
}

// Whether it adds to total_items if it succeeds.
inline bool stores_item(const larder_op& op) {
  return op.kind == LARDER_OP_PUT || op.kind == LARDER_OP_APPEND || op.kind == LARDER_OP_PREPEND;
}

// What a key holds.
struct Entry {
  bool is_present = false;
  larder_item item{};      // with times on the host's clock
  std::string_view value;  // may be left out unless needs_old_value
  std::string computed;    // what `value` views after an operation that computes_value
};

// Answers a GET or a TOUCH of an item that is present.
void deliver(Batch batch, larder_op& op, const larder_item& item, std::string_view value);

// Answers an operation on an item. True if it succeeded, and `entry` is now what the key should
// hold. Two things are left to the engine, since each store has its own way with them: if
// needs_fresh_cas, to put one in the item and in op.result; if sets_expiry, to set that.
bool apply(Batch batch, larder_op& op, Entry& entry, uint32_t max_value_bytes);

}  // namespace larder::kit
