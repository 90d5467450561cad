#pragma once

#include <atomic>
#include <cstdlib>
#include <string_view>
#include <utility>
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
class FillBudget {
 public:
  static constexpr size_t kMaxBytes = 16 << 20;

  bool try_take(size_t bytes) {
    if (bytes_.fetch_add(bytes, std::memory_order_relaxed) + bytes <= kMaxBytes) return true;
    give_back(bytes);
    return false;
  }

  bool is_half_full() const { return bytes_.load(std::memory_order_relaxed) > kMaxBytes / 2; }

  void give_back(size_t bytes) { bytes_.fetch_sub(bytes, std::memory_order_relaxed); }

 private:
  std::atomic<size_t> bytes_ = 0;
};

// Bytes that count against a FillBudget.
class FillBuffer {
 public:
  explicit FillBuffer(FillBudget& fill_budget) : fill_budget_(fill_budget) {}
  FillBuffer(const FillBuffer&) = delete;
  FillBuffer& operator=(const FillBuffer&) = delete;
  ~FillBuffer() {
    std::free(data_);
    fill_budget_.give_back(bytes_);
  }

  std::string_view view() const { return {data_, bytes_}; }

  // Returns the new bytes, for the caller to fill, or null if there is no room.
  char* extend(size_t bytes) {
    if (!fill_budget_.try_take(bytes)) return nullptr;
    void* longer = std::realloc(data_, bytes_ + bytes + 1);  // never 0, which would free it
    if (longer == nullptr) {
      fill_budget_.give_back(bytes);
      return nullptr;
    }
    data_ = static_cast<char*>(longer);
    return data_ + std::exchange(bytes_, bytes_ + bytes);
  }

 private:
  FillBudget& fill_budget_;
  char* data_ = nullptr;
  size_t bytes_ = 0;
};

// One read of the engine behind. Its leader fills it in, and it does not change once it has ended.
struct SharedRead {
  SharedRead(const larder_op& read, FillBudget& fill_budget) : op(read), value(fill_budget) {}

  larder_op op;  // only its leader may follow the pointer to the key
  FillBuffer value;
  bool is_kept = true;           // false if the value had no room in FillBudget
  std::vector<Waiter*> waiters;  // guarded by Tickets
};

}  // namespace larder::tier
