#include "base/byte_buffer.hpp"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <new>

namespace larder {

ByteBuffer::~ByteBuffer() {
  std::free(storage_);
}

void ByteBuffer::append(std::string_view bytes) {
  if (bytes.empty()) return;
  std::memcpy(reserve(bytes.size()), bytes.data(), bytes.size());
  back_ += bytes.size();
}

void ByteBuffer::set_capacity(size_t capacity) {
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

void ByteBuffer::grow(size_t bytes) {
  const size_t needed = size() + bytes;
  set_capacity(needed <= capacity() ? capacity() : std::max(needed, 2 * capacity()));
}

}  // namespace larder
