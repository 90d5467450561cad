#pragma once

#include <atomic>
#include <cstdint>

namespace larder {

// A statistic that one thread adds to and any thread reads or resets. Adding is a plain store.
class Counter {
 public:
  void add(uint64_t amount = 1) {
    total_.store(total_.load(std::memory_order_relaxed) + amount, std::memory_order_relaxed);
  }

  uint64_t get() const {
    const uint64_t zero = zero_.load(std::memory_order_acquire);
    return total_.load(std::memory_order_relaxed) - zero;
  }

  void reset() { zero_.store(total_.load(std::memory_order_relaxed), std::memory_order_release); }

 private:
  std::atomic<uint64_t> total_{0};
  std::atomic<uint64_t> zero_{0};
};

}  // namespace larder
