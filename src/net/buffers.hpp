#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "base/buffer_budget.hpp"
#include "base/output.hpp"
#include "common/byte_buffer.hpp"
#include "net/limits.hpp"

namespace larder::net {

// One worker's spare buffers of kSharedBufferBytes, which stay warm from client to client.
class SharedBuffers {
 public:
  ByteBuffer borrow();
  // Frees a buffer of any other size.
  void take_back(ByteBuffer buffer);
  void trim();

 private:
  std::vector<ByteBuffer> spare_;
};

// Decides how much memory one connection holds for its requests and replies, and pays the budget
// for it. A connection that is being served borrows shared buffers. One that waits holds only the
// bytes that it must, and an idle one holds none.
class Buffers {
 public:
  Buffers(SharedBuffers& shared, BufferBudget& budget)
      : shared_(shared),
        budget_(budget),
        large_input_(budget),
        leftovers_(budget.share_of_leftovers()),
        backlog_(budget.share_of_backlog()) {}

  std::string_view input() const { return input_.view(); }
  Output& output() { return output_; }
  const Output& output() const { return output_; }

  // Where to receive. Empty if the request is a large one, and the budget cannot take it now.
  std::span<char> room_to_receive();
  void received(size_t bytes) { input_.commit(input_.back() + bytes); }

  // Around a step of the handler. If it suspends, the input stays put until its next step is over.
  void before_step();
  void after_step(size_t consumed_bytes, size_t wanted_bytes, bool is_suspended);

  // Whether replies must be sent before the next step.
  bool must_send() const {
    return output_.borrows() ||
           output_.size() >=
               (budget_.takes_small_steps() ? BufferBudget::kSmallStepBytes : kFlushBytes);
  }
  bool has_only_a_short_reply() const {
    return input_.empty() && !output_.empty() && output_.size() <= kShortReplyBytes &&
           !output_.borrows() && !budget_.takes_small_steps();
  }
  // Whether to prepare no reply that would only be held.
  bool is_tight() const { return budget_.is_tight() || budget_.holds_many_values(); }
  bool has_large_input() const { return home_ == Home::kLarge; }

  // These two free the shared buffers for the others of a round, where that costs a short copy.
  void set_input_aside();
  void set_replies_aside();
  // Whenever the connection leaves its worker. It `runs_again` if only its turn is over.
  void rest(bool runs_again);

 private:
  // Where the input lies.
  enum class Home : uint8_t {
    kOwn,     // in a buffer that just fits, or in none; among the leftovers
    kShared,  // in one of the worker's
    kLarge,   // in a buffer for one whole request, which was waited for
  };

  bool make_room(size_t needed_bytes);
  size_t step_bytes() const;
  void drop_input();
  void move_to_own_buffer();

  SharedBuffers& shared_;
  BufferBudget& budget_;
  ByteBuffer input_;
  Output output_;
  Home home_ = Home::kOwn;
  bool is_pinned_ = false;   // the engine holds pointers into the input
  size_t wanted_bytes_ = 0;  // room that the incomplete request needs, if known
  LargeCharge large_input_;
  BufferBudget::Share leftovers_;
  BufferBudget::Share backlog_;
};

}  // namespace larder::net
