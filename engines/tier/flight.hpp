#pragma once

#include <atomic>
#include <string>
#include <vector>

#include "larder/engine.h"

namespace larder::tier {

// Something that goes on once all that it awaits has arrived.
class Waiter {
 public:
  void expect() { awaited_.fetch_add(1, std::memory_order_relaxed); }
  // The waiter may be gone when this returns.
  void arrive() {
    if (is_last_to_arrive()) resume();
  }

 protected:
  virtual ~Waiter() = default;
  bool is_last_to_arrive() { return awaited_.fetch_sub(1, std::memory_order_acq_rel) == 1; }

 private:
  virtual void resume() noexcept = 0;

  std::atomic<uint32_t> awaited_ = 0;
};

// Bounds the values that are on their way from the engine behind into the tier. Thread-safe.
class Transit {
 public:
  static constexpr size_t kMaxBytes = 16 << 20;

  bool try_take(size_t bytes) {
    if (bytes_.fetch_add(bytes, std::memory_order_relaxed) + bytes <= kMaxBytes) return true;
    give_back(bytes);
    return false;
  }

  void give_back(size_t bytes) { bytes_.fetch_sub(bytes, std::memory_order_relaxed); }

 private:
  std::atomic<size_t> bytes_ = 0;
};

// One read of the engine behind. Its leader fills it in, and it does not change once it has landed.
struct Flight {
  Flight(const larder_op& read, Transit& of) : op(read), transit(of) {}
  Flight(const Flight&) = delete;
  Flight& operator=(const Flight&) = delete;
  ~Flight() { transit.give_back(value.size()); }

  larder_op op;  // only its leader may follow the pointer to the key
  Transit& transit;
  std::string value;
  bool is_kept = true;           // false if the value had no room in Transit
  std::vector<Waiter*> waiters;  // guarded by Tickets
};

}  // namespace larder::tier
