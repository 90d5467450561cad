#pragma once

#include <atomic>
#include <chrono>
#include <thread>

namespace larder::memory {

// A shard is held for less time than it takes to sleep and wake, and releasing this is a plain
// store. A waiter backs off to yielding and then to sleeping, in case the holder has lost its core.
class SpinLock {
 public:
  void lock() {
    if (held_.exchange(true, std::memory_order_acquire)) wait_and_lock();
  }

  void unlock() { held_.store(false, std::memory_order_release); }

 private:
  [[gnu::noinline]] void wait_and_lock() {
    constexpr unsigned kSpins = 200;
    constexpr unsigned kYields = 50;
    for (unsigned tries = 0;
         held_.load(std::memory_order_relaxed) || held_.exchange(true, std::memory_order_acquire);
         ++tries) {
      if (tries < kSpins) {
        relax();
      } else if (tries < kSpins + kYields) {
        std::this_thread::yield();
      } else {
        std::this_thread::sleep_for(std::chrono::microseconds(50));
      }
    }
  }

  static void relax() {
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    asm volatile("yield");
#endif
  }

  std::atomic<bool> held_{false};
};

}  // namespace larder::memory
