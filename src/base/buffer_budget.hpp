#pragma once

#include <atomic>
#include <cstddef>
#include <utility>

namespace larder {

// Accounts for the memory held for clients over all connections. Thread-safe. An ordinary request
// draws on neither of its two parts.
//
// Large buffers hold a whole value or line, and are waited for once they reach the limit.
// Leftovers are what a connection holds while it waits: requests not yet served, and replies not
// yet taken. They cannot be refused, so as they grow, connections take smaller steps.
class BufferBudget {
 public:
  // While the budget is tight, a connection reads or prepares about this much at a time.
  static constexpr size_t kSmallStepBytes = 16 << 10;

  // `is_frugal` keeps the steps small at all times.
  BufferBudget(size_t limit_bytes, size_t tight_bytes, bool is_frugal = false)
      : limit_bytes_(limit_bytes), tight_bytes_(tight_bytes), is_frugal_(is_frugal) {}

  [[nodiscard]] bool try_take(size_t bytes) {
    size_t used = large_bytes_.load(std::memory_order_relaxed);
    do {
      if (used + bytes > limit_bytes_) return false;
    } while (!large_bytes_.compare_exchange_weak(used, used + bytes, std::memory_order_relaxed));
    return true;
  }
  // For what cannot wait. Others then wait until it is back.
  void overdraw(size_t bytes) { large_bytes_.fetch_add(bytes, std::memory_order_relaxed); }
  void give_back(size_t bytes) { large_bytes_.fetch_sub(bytes, std::memory_order_relaxed); }

  size_t used_bytes() const { return large_bytes_.load(std::memory_order_relaxed) + leftovers(); }
  bool is_tight() const { return leftovers() > tight_bytes_; }
  bool takes_small_steps() const { return is_frugal_ || is_tight(); }
  bool is_very_tight() const { return leftovers() > 2 * tight_bytes_; }

 private:
  friend class LargeCharge;
  friend class LeftoverCharge;

  size_t leftovers() const { return leftover_bytes_.load(std::memory_order_relaxed); }

  const size_t limit_bytes_;
  const size_t tight_bytes_;
  const bool is_frugal_;
  std::atomic<size_t> leftover_bytes_{0};
  alignas(64) std::atomic<size_t> large_bytes_{0};
  std::atomic<bool> has_overdraft_{false};
};

// One holder's large buffer, given back on destruction.
class LargeCharge {
 public:
  explicit LargeCharge(BufferBudget& budget) : budget_(budget) {}
  LargeCharge(const LargeCharge&) = delete;
  LargeCharge& operator=(const LargeCharge&) = delete;
  ~LargeCharge() { clear(); }

  // Buffers that grow could all wait for each other, so one at a time may grow past the limit.
  [[nodiscard]] bool try_raise_to(size_t bytes) {
    if (bytes <= bytes_) return true;
    if (!budget_.try_take(bytes - bytes_)) {
      if (bytes_ == 0 || (!is_overdraft_ && budget_.has_overdraft_.exchange(true))) return false;
      is_overdraft_ = true;
      budget_.overdraw(bytes - bytes_);
    }
    bytes_ = bytes;
    return true;
  }

  void clear() {
    if (bytes_ != 0) budget_.give_back(std::exchange(bytes_, 0));
    if (std::exchange(is_overdraft_, false)) budget_.has_overdraft_ = false;
  }

  size_t bytes() const { return bytes_; }

 private:
  BufferBudget& budget_;
  size_t bytes_ = 0;
  bool is_overdraft_ = false;
};

// One holder's leftovers, given back on destruction.
class LeftoverCharge {
 public:
  explicit LeftoverCharge(BufferBudget& budget) : budget_(budget) {}
  LeftoverCharge(const LeftoverCharge&) = delete;
  LeftoverCharge& operator=(const LeftoverCharge&) = delete;
  ~LeftoverCharge() { set(0); }

  void set(size_t bytes) {
    if (bytes == bytes_) return;
    budget_.leftover_bytes_.fetch_add(bytes - bytes_, std::memory_order_relaxed);
    bytes_ = bytes;
  }

 private:
  BufferBudget& budget_;
  size_t bytes_ = 0;
};

}  // namespace larder
