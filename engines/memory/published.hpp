#pragma once

#include <atomic>

namespace larder::memory {

// A value that one thread at a time changes, and any thread reads.
template <typename Value>
class Published {
 public:
  Value get() const { return value_.load(std::memory_order_relaxed); }
  void set(Value value) { value_.store(value, std::memory_order_relaxed); }
  void operator+=(Value amount) { set(get() + amount); }
  void operator-=(Value amount) { set(get() - amount); }

 private:
  std::atomic<Value> value_{};
};

}  // namespace larder::memory
