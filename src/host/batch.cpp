#include "host/batch.hpp"

#include <algorithm>
#include <cstdlib>
#include <new>

#include "larder/engine/batch.hpp"

namespace larder::host {
namespace {

constexpr size_t kMaxScratchPieceBytes = 64 << 10;
constexpr size_t kScratchBytes = Batch::kFullBytes + kMaxScratchPieceBytes;

// Heads an allocation that holds one large piece.
struct LargePiece {
  BufferBudget& budget;
  size_t bytes;

  static void release(void* context) {
    auto* self = static_cast<LargePiece*>(context);
    self->budget.give_back(self->bytes);
    std::free(self);
  }
};

bool must_have_value(const larder_op& op) {
  return (op.kind == LARDER_OP_GET || op.kind == LARDER_OP_TOUCH) &&
         (op.options & LARDER_NO_VALUE) == 0;
}

}  // namespace

Batch::Batch(BufferBudget& budget)
    : larder_batch{.struct_bytes = sizeof(larder_batch)},
      budget_(budget),
      scratch_(std::make_unique_for_overwrite<char[]>(kScratchBytes)) {
  ops = op_pointers_.data();
  value_buffer = [](larder_batch* self, larder_op* op, size_t bytes) noexcept {
    return from(self).allocate_piece(*static_cast<Operation*>(op), bytes);
  };
  lend_value = [](larder_batch* self, larder_op* op, const char* data, size_t bytes,
                  void (*release)(void*), void* context) noexcept {
    from(self).add_loan(*static_cast<Operation*>(op), data, bytes, release, context);
  };
  emit_key = [](larder_batch* self, const char* key, size_t bytes,
                const larder_item* item) noexcept {
    from(self).keys_.push_back({{key, bytes}, *item});
  };
  emit_stat = [](larder_batch* self, const char* name, size_t name_bytes, const char* value,
                 size_t value_bytes) noexcept {
    from(self).stats_.push_back({{name, name_bytes}, {value, value_bytes}});
  };
  complete = [](larder_batch* self) noexcept { (*from(self).on_complete_)(); };
}

[[gnu::always_inline]] inline Piece& Batch::add_piece(Operation& operation, const char* data,
                                                      size_t bytes) {
  if (operation.piece_count++ == 0) operation.first_piece = static_cast<uint32_t>(pieces_.size());
  operation.delivered_bytes += static_cast<uint32_t>(bytes);
  value_bytes_ += bytes;
  full = is_full() ? 1 : 0;
  Piece& piece = pieces_.emplace_back();
  piece.data = data;
  piece.bytes = bytes;
  return piece;
}

void Batch::add_loan(Operation& operation, const char* data, size_t bytes, void (*release)(void*),
                     void* context) {
  add_piece(operation, data, bytes) = {data, bytes, true, release, context};
  has_loans_ = true;
}

inline char* Batch::allocate_piece(Operation& operation, size_t bytes) {
  if (bytes > kMaxScratchPieceBytes || scratch_used_ + bytes > kScratchBytes) {
    return allocate_large_piece(operation, bytes);
  }
  char* room = scratch_.get() + scratch_used_;
  scratch_used_ += bytes;
  add_piece(operation, room, bytes);
  return room;
}

// An engine may run what follows a read that it could not deliver. If any of that writes, the read
// must not be sent again.
bool Batch::can_be_repeated_from(const larder_op& first) const {
  const auto* const end = ops + op_count;
  return may_repeat_ && std::all_of(std::find(ops, end, &first), end,
                                    [](const larder_op* op) { return op->kind == LARDER_OP_GET; });
}

[[gnu::noinline]] char* Batch::allocate_large_piece(Operation& operation, size_t bytes) {
  if (!budget_.try_take(bytes)) {
    full = 1;
    operation.was_refused_buffer = can_be_repeated_from(operation);
    if (operation.was_refused_buffer) return nullptr;
    budget_.overdraw(bytes);
  }
  void* memory = std::malloc(sizeof(LargePiece) + bytes);
  if (memory == nullptr) {
    budget_.give_back(bytes);
    return nullptr;
  }
  auto* header = new (memory) LargePiece{budget_, bytes};
  char* room = reinterpret_cast<char*>(header + 1);
  add_loan(operation, room, bytes, LargePiece::release, header);
  return room;
}

void Batch::cut_short_at(size_t waiter) {
  for (size_t i = waiter; i < op_count; ++i) {
    auto& op = *static_cast<Operation*>(op_pointers_[i]);
    op.status = i == waiter ? LARDER_WAIT : LARDER_NOT_RUN;
    op.error = nullptr;
    drop_value(op);
  }
}

void Batch::end_trip() {
  bool may_be_left = true;  // only a tail of the batch, and never all of it
  for (size_t i = op_count; i-- > 0;) {
    auto& op = *static_cast<Operation*>(op_pointers_[i]);
    if (op.status != LARDER_OK &&
        (op.was_refused_buffer || (op.status == LARDER_WAIT && may_be_left))) {
      cut_short_at(i);
      may_be_left = false;
      continue;
    }
    if (op.status == LARDER_NOT_RUN && may_be_left && i > 0) {
      drop_value(op);
      continue;
    }
    may_be_left = false;
    if (op.status == LARDER_OK) {
      if (!must_have_value(op) || op.delivered_bytes == op.result.value_bytes) continue;
      fail(op, "the engine delivered a value of the wrong length");
    } else if (op.status == LARDER_NOT_RUN || op.status > LARDER_TRY_LATER) {
      fail(op, "the engine gave no valid status");
    }
    drop_value(op);
  }
}

void Batch::append_value_to(std::string& text, const Operation& operation) {
  for (const Piece& piece : value(operation)) text += piece.view();
}

void Batch::drop_value(Delivery& delivery) {
  if (delivery.piece_count == 0) return;
  for (Piece& piece : value(delivery)) piece.release();
  value_bytes_ -= delivery.delivered_bytes;
  delivery = {};
}

void Batch::reset() {
  if (std::exchange(has_loans_, false)) {
    for (Piece& piece : pieces_) piece.release();
  }
  pieces_.clear();
  stats_.clear();
  keys_.clear();
  value_bytes_ = scratch_used_ = 0;
}

}  // namespace larder::host
