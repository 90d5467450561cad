#pragma once

#include <coroutine>
#include <exception>
#include <utility>

namespace larder::classic {

struct Nothing {};

// A coroutine that starts at once, and gives a Result to the one coroutine that awaits it. It must
// not be resumed before the thread that suspended it has returned from all of its callers.
template <typename Result = Nothing>
class [[nodiscard]] Task {
 public:
  struct promise_type {
    Task get_return_object() { return Task(Handle::from_promise(*this)); }
    std::suspend_never initial_suspend() noexcept { return {}; }
    auto final_suspend() noexcept { return ResumeCaller{{}, caller}; }
    void return_value(Result value) { result = value; }
    // Only allocation throws here, and an engine's exception cannot have crossed a C interface.
    void unhandled_exception() { std::terminate(); }

    Result result{};
    std::coroutine_handle<> caller = std::noop_coroutine();
  };

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
  ~Task() {
    if (handle_) handle_.destroy();
  }

  bool done() const { return handle_.done(); }

  bool await_ready() const { return done(); }
  void await_suspend(std::coroutine_handle<> caller) { handle_.promise().caller = caller; }
  Result await_resume() const { return handle_.promise().result; }

 private:
  using Handle = std::coroutine_handle<promise_type>;

  struct ResumeCaller : std::suspend_always {
    std::coroutine_handle<> await_suspend(Handle /*self*/) noexcept { return caller; }
    std::coroutine_handle<> caller;
  };

  explicit Task(Handle handle) : handle_(handle) {}

  Handle handle_;
};

}  // namespace larder::classic
