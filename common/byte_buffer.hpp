#pragma once

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <new>
#include <string_view>
#include <utility>

namespace larder {

// A queue of bytes in one allocation: written at the back, consumed at the front. Spare capacity is
// never touched, so it costs address space only.
class ByteBuffer {
 public:
  ByteBuffer() = default;
  explicit ByteBuffer(size_t capacity) { set_capacity(capacity); }
  ByteBuffer(ByteBuffer&& other) noexcept { swap(other); }
  ByteBuffer& operator=(ByteBuffer&& other) noexcept {
    ByteBuffer(std::move(other)).swap(*this);
    return *this;
  }
  ~ByteBuffer() { std::free(storage_); }

  std::string_view view() const { return {front_, size()}; }
  size_t size() const { return static_cast<size_t>(back_ - front_); }
  bool empty() const { return front_ == back_; }
  size_t capacity() const { return static_cast<size_t>(limit_ - storage_); }

  // Write up to room() bytes at back(), then commit the new end.
  char* back() { return back_; }
  size_t room() const { return static_cast<size_t>(limit_ - back_); }
  void commit(char* end) { back_ = end; }

  char* reserve(size_t bytes) {
    if (room() < bytes) grow(bytes);
    return back_;
  }

  void append(std::string_view bytes) {
    if (bytes.empty()) return;
    std::memcpy(reserve(bytes.size()), bytes.data(), bytes.size());
    back_ += bytes.size();
  }

  void consume(size_t bytes) {
    front_ += bytes;
    if (empty()) front_ = back_ = storage_;
  }

  // Also moves the contents to the start. `capacity` is at least size().
  [[gnu::noinline]] void set_capacity(size_t capacity) {
    const size_t bytes = size();
    if (front_ != storage_) std::memmove(storage_, front_, bytes);
    front_ = storage_;
    back_ = storage_ + bytes;
    if (capacity == this->capacity()) return;
    // realloc remaps a large buffer rather than copying it.
    auto* storage = static_cast<char*>(std::realloc(storage_, std::max<size_t>(capacity, 1)));
    if (storage == nullptr) throw std::bad_alloc();
    storage_ = front_ = storage;
    back_ = storage + bytes;
    limit_ = storage + capacity;
  }

 private:
  [[gnu::noinline]] void grow(size_t bytes) {
    const size_t needed = size() + bytes;
    set_capacity(needed <= capacity() ? capacity() : std::max(needed, 2 * capacity()));
  }

  void swap(ByteBuffer& other) noexcept {
    std::swap(storage_, other.storage_);
    std::swap(front_, other.front_);
    std::swap(back_, other.back_);
    std::swap(limit_, other.limit_);
  }

  char* storage_ = nullptr;
  char* front_ = nullptr;
  char* back_ = nullptr;
  char* limit_ = nullptr;
};

}  // namespace larder
