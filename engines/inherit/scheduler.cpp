#include "inherit/scheduler.hpp"

namespace larder::inherit {

struct Scheduler::Detached {
  struct promise_type {  // NOLINT(readability-identifier-naming)
    Detached get_return_object() { return {}; }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

Scheduler::Detached Scheduler::run_detached(Task task, Wait* wait) {
  ++tasks_;
  if (wait != nullptr) wait->expect();
  co_await task;
  if (wait != nullptr) wait->arrive();
  --tasks_;
}

void Scheduler::spawn(Task task, Wait* wait) {
  run_detached(std::move(task), wait);
}

void Scheduler::post(const std::function<void()>& job) {
  std::ignore = jobs_.push(job);
  if (!has_jobs_.exchange(true)) loop.wake();
}

void Scheduler::run() {
  std::vector<std::coroutine_handle<>> turn;
  while (!is_stopping_ || tasks_ > 0) {
    kit::Time until = sleepers_.empty() ? kit::Time::max() : sleepers_.begin()->first;
    if (!ready_.empty() || (is_stopping_ && !sleepers_.empty())) until = {};
    loop.run_once(until);
    if (has_jobs_.exchange(false)) {
      for (const auto& job : jobs_.take_if([](const auto&) { return true; })) job();
    }
    while (!sleepers_.empty() && (is_stopping_ || sleepers_.begin()->first <= loop.now())) {
      ready_.push_back(sleepers_.extract(sleepers_.begin()).mapped());
    }
    turn.swap(ready_);
    for (const std::coroutine_handle<> task : turn) task.resume();
    turn.clear();
  }
}

}  // namespace larder::inherit
