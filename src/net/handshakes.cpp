#include "net/handshakes.hpp"

#include <pthread.h>
#include <sched.h>

#include <tuple>

namespace larder::net {
namespace {

constexpr std::chrono::milliseconds kWorkersShare(2);

size_t usable_cores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : CPU_SETSIZE;
}

}  // namespace

void Handshakes::add_worker() {
  if (most_threads_ < usable_cores()) ++most_threads_;
}

bool Handshakes::run(std::function<void()> step, Waker waker, Spent& spent) {
  if (++unfinished_ <= most_threads_ && spent < kWorkersShare) {
    const auto started_at = std::chrono::steady_clock::now();
    step();
    spent += std::chrono::steady_clock::now() - started_at;
    --unfinished_;
    return true;
  }
  const std::lock_guard lock(mutex_);
  while (threads_.size() < most_threads_) {
    threads_.emplace_back([this] { work(); });
    pthread_setname_np(threads_.back().native_handle(), "larder-tls");
  }
  std::ignore = jobs_.push({std::move(step), waker});
  return false;
}

void Handshakes::work() {
  while (const std::optional<Job> job = jobs_.pop()) {
    if (!is_stopped_) job->step();
    --unfinished_;
    job->waker.wake();
  }
}

}  // namespace larder::net
