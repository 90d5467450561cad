#pragma once

#include <algorithm>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "base/buffer_budget.hpp"
#include "base/clock.hpp"
#include "base/piece.hpp"
#include "larder/engine.h"

namespace larder::host {

// Where a batch keeps the value that the engine delivered for an operation.
struct Delivery {
  uint32_t first_piece;
  uint32_t piece_count;
  uint32_t delivered_bytes;
};

struct Operation : larder_op, Delivery {
  bool was_refused_buffer;
};

struct Stat {
  std::string name;
  std::string value;
};

struct ListedKey {
  std::string key;
  larder_item item;
};

// The host's side of a larder_batch. It can make several trips to the engine; what was delivered
// stays until `reset`. Used by one thread at a time.
class Batch : public larder_batch {
 public:
  // Values past this much stop the engine, and so bound a connection's queued replies.
  static constexpr size_t kFullBytes = 256 << 10;

  // One that `is_lean` starts with no memory, and pays the budget for what its values come to need.
  explicit Batch(BufferBudget& budget, bool is_lean = false);
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;
  ~Batch() { reset(); }

  // `on_complete` is called from the engine's thread. It must outlive the call, but may let this
  // batch be reused before it returns.
  void open(void* engine_session, Moment at, const std::function<void()>& on_complete) {
    session = engine_session;
    set_moment(at);
    on_complete_ = &on_complete;
    full_bytes_ = budget_.takes_small_steps() ? BufferBudget::kSmallStepBytes : kFullBytes;
  }

  // After `open`, for an engine that answers at once, where a further trip costs little. The values
  // and their replies then stay in the processor's cache, and within a worker's usual buffers.
  void prefer_short_trips() { full_bytes_ = std::min<size_t>(full_bytes_, 96 << 10); }

  Moment moment() const { return {now, wall_lead}; }
  void set_moment(Moment at) {
    now = at.now;
    wall_lead = at.wall_lead;
  }
  const std::function<void()>& on_complete() const { return *on_complete_; }
  // A lean batch must be told the most operations that a trip will have.
  void allow_operations(size_t count);
  // Pays the budget for the caller's one copy of a value, until the next or `reset`.
  void charge_for_copy(size_t bytes);
  bool is_full() const { return value_bytes_ >= full_bytes_; }

  // `full` starts clear even if the batch is full, since the first operation must be run.
  // `may_repeat` says that the caller can send reads again, so they can be made to wait for memory.
  void begin_trip(bool may_repeat = false) {
    op_count = full = 0;
    may_repeat_ = may_repeat;
  }
  void add(Operation& operation) { op_pointers_[op_count++] = &operation; }
  // Turns an engine's breaches of the interface into failed operations. Afterwards at most one
  // is LARDER_WAIT, and all that follow it are LARDER_NOT_RUN. The caller vouches for the first
  // `sound_count`.
  void end_trip(size_t sound_count = 0);

  std::span<Piece> value(const Delivery& delivery) {
    return {pieces_.data() + delivery.first_piece, delivery.piece_count};
  }
  void append_value_to(std::string& text, const Operation& operation);
  void drop_value(Delivery& delivery);

  std::vector<Stat> take_stats() { return std::exchange(stats_, {}); }
  std::vector<ListedKey> take_keys() { return std::exchange(keys_, {}); }

  void reset();

 private:
  static Batch& from(larder_batch* batch) { return *static_cast<Batch*>(batch); }
  void add_chunk(size_t bytes);
  char* allocate_piece(Operation& operation, size_t bytes);
  bool take_from_budget(Operation& operation, size_t bytes);
  char* allocate_with_more_memory(Operation& operation, size_t bytes) noexcept;
  char* allocate_large_piece(Operation& operation, size_t bytes);
  bool can_be_repeated_from(const larder_op& first) const;
  void cut_short_at(size_t waiter);
  bool fits_scratch(size_t bytes) const;
  char* take_scratch(Operation& operation, size_t bytes);
  bool has_spare_piece() const { return pieces_.begin() + piece_count_ != pieces_.end(); }
  void ensure_spare_piece();
  void add_piece(Operation& operation, const Piece& piece);
  void add_loan(Operation& operation, const char* data, size_t bytes, void (*release)(void*),
                void* context);

  BufferBudget& budget_;
  const std::function<void()>* on_complete_ = nullptr;
  std::vector<larder_op*> op_pointers_;
  std::vector<Piece> pieces_;  // the first piece_count_ are in use
  uint32_t piece_count_ = 0;
  size_t value_bytes_ = 0;
  size_t full_bytes_ = kFullBytes;
  bool may_repeat_ = false;
  bool has_loans_ = false;
  bool may_overdraw_ = false;
  // Short values lie in scratch space, which is a few chunks. They are added to the last.
  std::vector<std::unique_ptr<char[]>> chunks_;
  std::span<char> last_chunk_;
  std::span<char> free_scratch_;
  size_t scratch_bytes_ = 0;
  size_t charged_scratch_bytes_ = 0;
  size_t charged_copy_bytes_ = 0;
  std::vector<Stat> stats_;
  std::vector<ListedKey> keys_;
};

}  // namespace larder::host
