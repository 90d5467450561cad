#pragma once

#include <atomic>
#include <cstddef>
#include <utility>

namespace larder {

// Accounts for the memory held for clients over all connections. Thread-safe. A small request that
// the engine answers at once draws on none of its three parts.
//
// Large buffers hold a whole value or line, and are waited for once they reach the limit. The other
// two cannot be refused, so as they grow, connections take smaller steps:
// - Leftovers are what a connection holds while it waits for its client: requests not yet served,
//   and replies not yet taken.
// - The backlog is what requests hold while they wait for the engine.
class BufferBudget {
 public:
  // So much may be held for a client without drawing on the budget.
  static constexpr size_t kUnchargedBytes = 2 << 10;
  // While the budget is tight, a connection reads or prepares about this much at a time.
  static constexpr size_t kSmallStepBytes = 16 << 10;

  // One holder's leftovers or backlog, given back on destruction.
  class Share {
   public:
    explicit Share(std::atomic<size_t>& total) : total_(total) {}
    Share(const Share&) = delete;
    Share& operator=(const Share&) = delete;
    ~Share() { set(0); }

    void set(size_t bytes) {
      if (bytes == bytes_) return;
      total_.fetch_add(bytes - bytes_, std::memory_order_relaxed);
      bytes_ = bytes;
    }

   private:
    std::atomic<size_t>& total_;
    size_t bytes_ = 0;
  };

  // `is_frugal` keeps the steps small at all times.
  BufferBudget(size_t limit_bytes, size_t tight_bytes, bool is_frugal = false)
      : limit_bytes_(limit_bytes), tight_bytes_(tight_bytes), is_frugal_(is_frugal) {}

  Share share_of_leftovers() { return Share(leftover_bytes_); }
  Share share_of_backlog() { return Share(backlog_bytes_); }

  // These three are for values on their way to a client. Requests could fill the limit and then all
  // wait for their values, so a caller that finds none held may overdraw.
  bool holds_values() const { return value_bytes_.load(std::memory_order_relaxed) != 0; }
  [[nodiscard]] bool take_for_value(size_t bytes, bool may_overdraw) {
    if (!take(bytes, may_overdraw)) return false;
    value_bytes_.fetch_add(bytes, std::memory_order_relaxed);
    return true;
  }
  void give_back_value(size_t bytes) {
    value_bytes_.fetch_sub(bytes, std::memory_order_relaxed);
    give_back(bytes);
  }

  size_t used_bytes() const {
    return large_bytes_.load(std::memory_order_relaxed) + leftovers() + backlog();
  }
  bool is_tight() const { return leftovers() > tight_bytes_; }
  bool holds_many_values() const {
    return value_bytes_.load(std::memory_order_relaxed) > limit_bytes_ / 8;
  }
  bool takes_small_steps() const { return is_frugal_ || is_tight(); }
  bool is_very_tight() const { return leftovers() > 2 * tight_bytes_; }
  bool has_backlog() const { return backlog() > 2 * tight_bytes_; }
  bool has_long_backlog() const { return backlog() > limit_bytes_ / 4; }

 private:
  friend class LargeCharge;

  size_t leftovers() const { return leftover_bytes_.load(std::memory_order_relaxed); }
  size_t backlog() const { return backlog_bytes_.load(std::memory_order_relaxed); }

  // After an overdraft, others wait until it is back.
  bool take(size_t bytes, bool may_overdraw) {
    size_t used = large_bytes_.load(std::memory_order_relaxed);
    do {
      if (used + bytes > limit_bytes_ && !may_overdraw) return false;
    } while (!large_bytes_.compare_exchange_weak(used, used + bytes, std::memory_order_relaxed));
    return true;
  }
  void give_back(size_t bytes) { large_bytes_.fetch_sub(bytes, std::memory_order_relaxed); }

  const size_t limit_bytes_;
  const size_t tight_bytes_;
  const bool is_frugal_;
  std::atomic<size_t> leftover_bytes_{0};
  alignas(64) std::atomic<size_t> backlog_bytes_{0};
  alignas(64) std::atomic<size_t> large_bytes_{0};
  std::atomic<size_t> value_bytes_{0};  // part of large_bytes_
  std::atomic<bool> has_overdraft_{false};
};

// One holder's large buffer for a request, given back on destruction.
class LargeCharge {
 public:
  explicit LargeCharge(BufferBudget& budget) : budget_(budget) {}
  LargeCharge(const LargeCharge&) = delete;
  LargeCharge& operator=(const LargeCharge&) = delete;
  ~LargeCharge() { clear(); }

  // Buffers that grow could all wait for each other, so one at a time may grow past the limit.
  [[nodiscard]] bool try_raise_to(size_t bytes) {
    if (bytes <= bytes_) return true;
    if (!budget_.take(bytes - bytes_, is_overdraft_)) {
      if (bytes_ == 0 || budget_.has_overdraft_.exchange(true)) return false;
      is_overdraft_ = true;
      budget_.take(bytes - bytes_, true);
    }
    bytes_ = bytes;
    return true;
  }

  void clear() {
    if (bytes_ == 0) return;
    budget_.give_back(std::exchange(bytes_, 0));
    if (std::exchange(is_overdraft_, false)) budget_.has_overdraft_ = false;
  }

 private:
  BufferBudget& budget_;
  size_t bytes_ = 0;
  bool is_overdraft_ = false;
};

}  // namespace larder
