#pragma once

#include <coroutine>
#include <exception>

namespace larder::valkey {

// Work that waits for the cluster, written as straight code. It begins when it is awaited or
// started, and frees itself at its end. All tasks run on the engine's one thread.
class [[nodiscard]] Task {
 public:
  struct promise_type {
    std::coroutine_handle<> caller = std::noop_coroutine();

    struct Return : std::suspend_always {
      std::coroutine_handle<> await_suspend(std::coroutine_handle<promise_type> self) noexcept {
        const std::coroutine_handle<> next = self.promise().caller;
        self.destroy();
        return next;
      }
    };

    Task get_return_object() { return Task(*this); }
    std::suspend_always initial_suspend() { return {}; }
    Return final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };

  // Returns at the task's first wait.
  void start() && { self_.resume(); }

  bool await_ready() const { return false; }
  std::coroutine_handle<> await_suspend(std::coroutine_handle<> caller) {
    self_.promise().caller = caller;
    return self_;
  }
  void await_resume() const {}

 private:
  explicit Task(promise_type& promise)
      : self_(std::coroutine_handle<promise_type>::from_promise(promise)) {}

  std::coroutine_handle<promise_type> self_;
};

}  // namespace larder::valkey
