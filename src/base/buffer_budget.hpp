#pragma once

#include <atomic>
#include <cstddef>

namespace larder {

// Bounds the memory held for clients over all connections. Thread-safe. Only large values and
// clients that keep the server waiting draw on it; an ordinary request does not.
//
// Large values may use three quarters. The rest is kept for the tail ends of ordinary traffic, so
// that a few large transfers cannot get other clients disconnected.
class BufferBudget {
 public:
  enum class Use { kLargeValue, kLeftovers };

  explicit BufferBudget(size_t limit_bytes) : limit_bytes_(limit_bytes) {}

  [[nodiscard]] bool try_take(size_t bytes, Use use) {
    const size_t limit = use == Use::kLargeValue ? limit_bytes_ / 4 * 3 : limit_bytes_;
    size_t used = used_bytes();
    do {
      if (used + bytes > limit) {
        refusals_.fetch_add(1, std::memory_order_relaxed);
        return false;
      }
    } while (!used_bytes_.compare_exchange_weak(used, used + bytes, std::memory_order_relaxed));
    return true;
  }

  void give_back(size_t bytes) { used_bytes_.fetch_sub(bytes, std::memory_order_relaxed); }

  size_t used_bytes() const { return used_bytes_.load(std::memory_order_relaxed); }
  size_t limit_bytes() const { return limit_bytes_; }
  bool is_tight() const { return used_bytes() > limit_bytes_ / 2; }
  // Grows while someone is going short.
  size_t refusals() const { return refusals_.load(std::memory_order_relaxed); }

 private:
  const size_t limit_bytes_;
  std::atomic<size_t> used_bytes_{0};
  std::atomic<size_t> refusals_{0};
};

// One holder's share of the budget, given back on destruction.
class BufferCharge {
 public:
  explicit BufferCharge(BufferBudget& budget) : budget_(budget) {}
  BufferCharge(const BufferCharge&) = delete;
  BufferCharge& operator=(const BufferCharge&) = delete;
  ~BufferCharge() { lower_to(0); }

  [[nodiscard]] bool try_set(size_t bytes, BufferBudget::Use use) {
    if (bytes > bytes_) {
      if (!budget_.try_take(bytes - bytes_, use)) return false;
      bytes_ = bytes;
    }
    lower_to(bytes);
    return true;
  }

  void lower_to(size_t bytes) {
    if (bytes >= bytes_) return;
    budget_.give_back(bytes_ - bytes);
    bytes_ = bytes;
  }

  size_t bytes() const { return bytes_; }

 private:
  BufferBudget& budget_;
  size_t bytes_ = 0;
};

}  // namespace larder
