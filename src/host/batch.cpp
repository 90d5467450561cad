#include "host/batch.hpp"

#include <algorithm>
#include <cstdlib>
#include <new>

#include "larder/engine/batch.hpp"

namespace larder::host {
namespace {

constexpr size_t kMaxScratchPieceBytes = 64 << 10;
constexpr size_t kMaxChunkBytes = 32 << 10;
constexpr size_t kScratchBytes = Batch::kFullBytes + kMaxScratchPieceBytes;

// Heads an allocation that holds one large piece.
struct LargePiece {
  BufferBudget& budget;
  size_t bytes;

  static void release(void* context) {
    auto* self = static_cast<LargePiece*>(context);
    self->budget.give_back_value(self->bytes);
    std::free(self);
  }
};

bool must_have_value(const larder_op& op) {
  return (op.kind == LARDER_OP_GET || op.kind == LARDER_OP_TOUCH) &&
         (op.options & LARDER_NO_VALUE) == 0;
}

}  // namespace

Batch::Batch(BufferBudget& budget, bool is_lean)
    : larder_batch{.struct_bytes = sizeof(larder_batch)}, budget_(budget) {
  if (!is_lean) {
    allow_operations(LARDER_MAX_BATCH_OPS);
    add_chunk(kScratchBytes);
  }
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

void Batch::ensure_spare_piece() {
  if (!has_spare_piece()) pieces_.resize(2 * pieces_.size() + 1);
}

[[gnu::always_inline]] inline void Batch::add_piece(Operation& operation, const Piece& piece) {
  if (operation.piece_count++ == 0) operation.first_piece = piece_count_;
  operation.delivered_bytes += static_cast<uint32_t>(piece.bytes);
  value_bytes_ += piece.bytes;
  full = is_full() ? 1 : 0;
  pieces_[piece_count_++] = piece;
}

void Batch::add_loan(Operation& operation, const char* data, size_t bytes, void (*release)(void*),
                     void* context) {
  ensure_spare_piece();
  add_piece(operation, {data, bytes, true, release, context});
  has_loans_ = true;
}

void Batch::allow_operations(size_t count) {
  if (op_pointers_.size() < count) op_pointers_.resize(count);
  ops = op_pointers_.data();
}

void Batch::add_chunk(size_t bytes) {
  chunks_.push_back(std::make_unique_for_overwrite<char[]>(bytes));
  free_scratch_ = last_chunk_ = {chunks_.back().get(), bytes};
  scratch_bytes_ += bytes;
}

void Batch::charge_for_copy(size_t bytes) {
  if (bytes <= std::max(charged_copy_bytes_, BufferBudget::kUnchargedBytes)) return;
  // It is no longer than what was read and received, and those have waited for the budget.
  (void)budget_.take_for_value(bytes - std::exchange(charged_copy_bytes_, bytes), true);
}

bool Batch::fits_scratch(size_t bytes) const {
  // An empty piece needs an address too.
  return bytes <= kMaxScratchPieceBytes && bytes < free_scratch_.size();
}

[[gnu::flatten]] inline char* Batch::allocate_piece(Operation& operation, size_t bytes) {
  return fits_scratch(bytes) && has_spare_piece() ? take_scratch(operation, bytes)
                                                  : allocate_with_more_memory(operation, bytes);
}

char* Batch::take_scratch(Operation& operation, size_t bytes) {
  char* room = free_scratch_.data();
  free_scratch_ = free_scratch_.subspan(bytes);
  add_piece(operation, {room, bytes});
  return room;
}

[[gnu::noinline]] char* Batch::allocate_with_more_memory(Operation& operation,
                                                         size_t bytes) noexcept {
  ensure_spare_piece();
  if (fits_scratch(bytes)) return take_scratch(operation, bytes);
  const size_t chunk_bytes = std::max(bytes + 1, std::min(2 * scratch_bytes_, kMaxChunkBytes));
  if (bytes > kMaxScratchPieceBytes || scratch_bytes_ + chunk_bytes > kScratchBytes) {
    return allocate_large_piece(operation, bytes);
  }
  if (scratch_bytes_ + chunk_bytes > BufferBudget::kUnchargedBytes) {
    if (!take_from_budget(operation, chunk_bytes)) return nullptr;
    charged_scratch_bytes_ += chunk_bytes;
  }
  add_chunk(chunk_bytes);
  return take_scratch(operation, bytes);
}

// An engine may run what follows a read that it could not deliver. If any of that writes, the read
// must not be sent again. A touch may be, unless it ends the item.
bool Batch::can_be_repeated_from(const larder_op& first) const {
  const auto* const end = ops + op_count;
  return may_repeat_ && std::all_of(std::find(ops, end, &first), end, [&](const larder_op* op) {
           return op->kind == LARDER_OP_GET || (op == &first && op->kind == LARDER_OP_TOUCH &&
                                                larder_is_expired(op->item.expires_at, now) == 0);
         });
}

bool Batch::take_from_budget(Operation& operation, size_t bytes) {
  may_overdraw_ |= !budget_.holds_values();
  if (budget_.take_for_value(bytes, may_overdraw_)) return true;
  full = 1;
  operation.was_refused_buffer = can_be_repeated_from(operation);
  return !operation.was_refused_buffer && budget_.take_for_value(bytes, true);
}

char* Batch::allocate_large_piece(Operation& operation, size_t bytes) {
  if (!take_from_budget(operation, bytes)) return nullptr;
  void* memory = std::malloc(sizeof(LargePiece) + bytes);
  if (memory == nullptr) {
    budget_.give_back_value(bytes);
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

void Batch::end_trip(size_t sound_count) {
  bool may_be_left = true;  // only a tail of the batch, and never all of it
  for (size_t i = op_count; i-- > sound_count;) {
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
    for (Piece& piece : std::span(pieces_).first(piece_count_)) piece.release();
  }
  piece_count_ = 0;
  stats_.clear();
  keys_.clear();
  value_bytes_ = 0;
  free_scratch_ = last_chunk_;
  may_overdraw_ = false;
  if (const size_t charged_bytes = charged_scratch_bytes_ + charged_copy_bytes_) {
    budget_.give_back_value(charged_bytes);
    charged_scratch_bytes_ = charged_copy_bytes_ = 0;
  }
}

}  // namespace larder::host
