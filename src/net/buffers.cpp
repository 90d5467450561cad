#include "net/buffers.hpp"

#include <algorithm>

namespace larder::net {
namespace {

constexpr size_t kMaxSpareBuffers = 256;
constexpr size_t kSpareBuffersAtRest = 2;
constexpr size_t kUnchargedBytes = BufferBudget::kUnchargedBytes;
constexpr size_t kSmallStepBytes = BufferBudget::kSmallStepBytes;

}  // namespace

ByteBuffer SharedBuffers::borrow() {
  if (spare_.empty()) return ByteBuffer(kSharedBufferBytes);
  ByteBuffer buffer = std::move(spare_.back());
  spare_.pop_back();
  return buffer;
}

void SharedBuffers::take_back(ByteBuffer buffer) {
  if (buffer.capacity() != kSharedBufferBytes || spare_.size() == kMaxSpareBuffers) return;
  buffer.consume(buffer.size());
  spare_.push_back(std::move(buffer));
}

void SharedBuffers::trim() {
  if (spare_.size() > kSpareBuffersAtRest) spare_.resize(kSpareBuffersAtRest);
}

std::span<char> Buffers::room_to_receive() {
  if (!make_room(std::max(wanted_bytes_, input_.size() + 1))) return {};
  return {input_.back(), std::min(input_.room(), step_bytes())};
}

bool Buffers::make_room(size_t needed_bytes) {
  // The rest of an upload is wanted with nothing in the buffer, and is taken as it comes.
  size_t free_bytes = kSharedBufferBytes;
  if (!input_.empty() && budget_.is_tight()) free_bytes = 2 * kSmallStepBytes;
  if (!input_.empty() && budget_.has_long_backlog()) free_bytes = kUnchargedBytes;

  if (needed_bytes > free_bytes) {
    if (!large_input_.try_raise_to(needed_bytes)) return false;
    if (home_ == Home::kShared) move_to_own_buffer();
    home_ = Home::kLarge;
    input_.set_capacity(needed_bytes);
  } else if (home_ == Home::kShared ||
             (input_.size() > kUnchargedBytes && input_.capacity() == wanted_bytes_)) {
    input_.set_capacity(input_.capacity());
  } else {
    ByteBuffer borrowed = shared_.borrow();
    borrowed.append(input_.view());
    input_ = std::move(borrowed);
    large_input_.clear();
    home_ = Home::kShared;
  }
  return true;
}

// What is read ahead may have to be held, if the client stops reading or the engine is slow.
size_t Buffers::step_bytes() const {
  const bool has_long_backlog = budget_.has_long_backlog();
  if (!budget_.takes_small_steps() && !has_long_backlog) return SIZE_MAX;
  const size_t ahead =
      has_long_backlog || budget_.is_very_tight() ? kUnchargedBytes : kSmallStepBytes;
  // With nothing in the buffer, what is wanted is the rest of an upload.
  const size_t wanted =
      input_.empty() ? std::min(wanted_bytes_, 2 * kSmallStepBytes) : wanted_bytes_;
  return std::max(wanted, input_.size() + ahead) - input_.size();
}

void Buffers::before_step() {
  if (output_.empty() && output_.capacity() != kSharedBufferBytes) {
    output_.exchange_buffer(shared_.borrow());
  }
  // It is too late once the engine has kept the batch.
  if (home_ == Home::kShared && !is_pinned_ && budget_.has_backlog()) move_to_own_buffer();
}

void Buffers::after_step(size_t consumed_bytes, size_t wanted_bytes, bool is_suspended) {
  input_.consume(consumed_bytes);
  wanted_bytes_ = wanted_bytes;
  is_pinned_ = is_suspended;
  backlog_.set(is_suspended && home_ != Home::kLarge ? input_.capacity() : 0);
}

void Buffers::set_input_aside() {
  if (home_ == Home::kShared && input_.size() <= kUnchargedBytes) move_to_own_buffer();
}

void Buffers::set_replies_aside() {
  if (input_.empty() && !is_pinned_) drop_input();
  shared_.take_back(output_.detach());
}

void Buffers::rest(bool runs_again) {
  if (output_.empty()) shared_.take_back(output_.exchange_buffer({}));
  size_t held_bytes = output_.capacity();
  if (!is_pinned_) {
    if (input_.empty()) {
      drop_input();
    } else if (home_ == Home::kShared && (!runs_again || budget_.is_tight())) {
      move_to_own_buffer();
    }
    if (home_ != Home::kLarge) held_bytes += input_.capacity();
  }
  leftovers_.set(held_bytes > kUnchargedBytes ? held_bytes : 0);
}

void Buffers::drop_input() {
  shared_.take_back(std::exchange(input_, {}));
  large_input_.clear();
  home_ = Home::kOwn;
}

// A value that is well under way gets all the room it needs, so that it is not copied again for
// every packet.
[[gnu::noinline]] void Buffers::move_to_own_buffer() {
  const bool is_under_way = input_.size() > kUnchargedBytes && wanted_bytes_ < kSharedBufferBytes;
  ByteBuffer own(std::max(input_.size(), is_under_way ? wanted_bytes_ : 0));
  own.append(input_.view());
  shared_.take_back(std::exchange(input_, std::move(own)));
  home_ = Home::kOwn;
}

}  // namespace larder::net
