#pragma once

#include <cstdint>
#include <cstring>
#include <span>
#include <string>
#include <string_view>

#include "larder/engine.h"

namespace larder {

inline std::string_view key_of(const larder_op& op) {
  return {op.key, op.key_bytes};
}

inline std::string_view value_of(const larder_op& op) {
  return {op.value, op.item.value_bytes};
}

// `cause` must live as long as the engine; the client sees it after SERVER_ERROR.
inline void fail(larder_op& op, const char* cause, larder_status status = LARDER_FAILED) {
  op.status = status;
  op.error = cause;
}

// A view of a larder_batch, to pass by value. It is dead once the batch completes.
class Batch {
 public:
  explicit Batch(larder_batch& batch) : batch_(&batch) {}

  std::span<larder_op* const> ops() const { return {batch_->ops, batch_->op_count}; }
  int64_t now() const { return batch_->now; }
  int64_t wall_lead() const { return batch_->wall_lead; }
  void* session() const { return batch_->session; }
  bool full() const { return batch_->full != 0; }

  char* value_buffer(larder_op& op, size_t bytes) const {
    return batch_->value_buffer(batch_, &op, bytes);
  }

  // Delivers the next piece of a value. False if the host has no room: answer LARDER_NO_SPACE.
  [[nodiscard]] bool copy_value(larder_op& op, std::string_view piece) const {
    if (piece.empty()) return true;
    char* room = value_buffer(op, piece.size());
    if (room == nullptr) return false;
    std::memcpy(room, piece.data(), piece.size());
    return true;
  }

  void lend_value(larder_op& op, std::string_view piece, void (*release)(void*),
                  void* context) const {
    batch_->lend_value(batch_, &op, piece.data(), piece.size(), release, context);
  }

  void emit_key(std::string_view key, const larder_item& item) const {
    batch_->emit_key(batch_, key.data(), key.size(), &item);
  }

  void emit_stat(std::string_view name, std::string_view value) const {
    batch_->emit_stat(batch_, name.data(), name.size(), value.data(), value.size());
  }

  void emit_stat(std::string_view name, uint64_t value) const {
    emit_stat(name, std::to_string(value));
  }

  // Fails every operation that has no status yet.
  void fail_remaining(const char* cause) const {
    for (larder_op* op : ops()) {
      if (op->status == LARDER_NOT_RUN) fail(*op, cause);
    }
  }

  void complete() const { batch_->complete(batch_); }

 private:
  larder_batch* batch_;
};

}  // namespace larder
