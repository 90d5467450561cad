// Nearly all of this engine runs on one thread, as coroutines, and so needs no locks.
#pragma once

#include <atomic>
#include <coroutine>
#include <exception>
#include <functional>
#include <map>
#include <utility>
#include <vector>

#include "kit/net/event_loop.hpp"
#include "kit/queue.hpp"

namespace larder::inherit {

// A coroutine that starts when it is awaited or spawned. It gives results through its arguments.
class [[nodiscard]] Task {
 public:
  struct promise_type {  // NOLINT(readability-identifier-naming)
    struct Return : std::suspend_always {
      std::coroutine_handle<> await_suspend(std::coroutine_handle<promise_type> self) noexcept {
        return self.promise().caller;
      }
    };

    Task get_return_object() { return Task(Handle::from_promise(*this)); }
    std::suspend_always initial_suspend() { return {}; }
    Return final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }

    std::coroutine_handle<> caller;
  };

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  ~Task() {
    if (handle_) handle_.destroy();
  }

  bool await_ready() const { return false; }
  std::coroutine_handle<> await_suspend(std::coroutine_handle<> caller) {
    handle_.promise().caller = caller;
    return handle_;
  }
  void await_resume() const {}

 private:
  using Handle = std::coroutine_handle<promise_type>;
  explicit Task(Handle handle) : handle_(handle) {}

  Handle handle_;
};

class Wait;

class Scheduler {
 public:
  struct Sleep : std::suspend_always {
    void await_suspend(std::coroutine_handle<> sleeper) const {
      scheduler.sleepers_.emplace(until, sleeper);
    }
    Scheduler& scheduler;
    kit::Time until;
  };

  // Returns once it is stopping, and every task has ended.
  void run();
  // Has `job` run on that thread. Thread-safe.
  void post(const std::function<void()>& job);

  // Runs `task` up to its first wait. `wait`, if there is one, expects its end.
  void spawn(Task task, Wait* wait = nullptr);
  // The default suits a task that polls for something rare. Nobody sleeps while it is stopping.
  Sleep sleep(kit::Duration pause = std::chrono::milliseconds(2)) {
    return {{}, *this, kit::steady_now() + pause};
  }

  void stop() { is_stopping_ = true; }
  bool is_stopping() const { return is_stopping_; }

  kit::EventLoop loop;

 private:
  friend class Wait;
  struct Detached;
  Detached run_detached(Task task, Wait* wait);

  kit::Queue<std::function<void()>> jobs_{SIZE_MAX};  // a connection has one batch at a time
  std::atomic<bool> has_jobs_ = false;
  std::vector<std::coroutine_handle<>> ready_;
  std::multimap<kit::Time, std::coroutine_handle<>> sleepers_;
  size_t tasks_ = 0;
  bool is_stopping_ = false;
};

// Awaiting it lasts until all that is expected has arrived. It can then be used again.
class Wait {
 public:
  explicit Wait(Scheduler& scheduler) : scheduler_(scheduler) {}
  Wait(const Wait&) = delete;
  Wait& operator=(const Wait&) = delete;

  void expect() { ++expected_; }
  void arrive() {
    if (--expected_ == 0 && waiter_) scheduler_.ready_.push_back(std::exchange(waiter_, {}));
  }

  bool await_ready() const { return expected_ == 0; }
  void await_suspend(std::coroutine_handle<> waiter) { waiter_ = waiter; }
  void await_resume() const {}

 private:
  Scheduler& scheduler_;
  size_t expected_ = 0;
  std::coroutine_handle<> waiter_;
};

}  // namespace larder::inherit
