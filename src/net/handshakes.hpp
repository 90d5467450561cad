#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "kit/queue.hpp"
#include "net/handler.hpp"

namespace larder::net {

// Decides where the steps of TLS handshakes run. One can take milliseconds, so a worker takes only
// a few itself, which saves them a change of thread, and a crowd queues for other threads. A
// connection has one step at a time, so -c bounds the queue. Thread-safe.
class Handshakes {
 public:
  // The time that one worker has spent on steps since it last looked for other work.
  using Spent = std::chrono::steady_clock::duration;

  ~Handshakes() { jobs_.close(); }

  // A crowd gets no more threads than there are workers, or cores.
  void add_worker();

  // True if the step has been taken. Otherwise `waker` is woken once it has, or has been dropped.
  [[nodiscard]] bool run(std::function<void()> step, Waker waker, Spent& spent);
  // Drops all that are queued, now or later.
  void stop() { is_stopped_ = true; }

 private:
  struct Job {
    std::function<void()> step;
    Waker waker;
  };

  void work();

  std::atomic<size_t> most_threads_{0};
  std::atomic<size_t> unfinished_{0};  // wherever they are
  std::atomic<bool> is_stopped_{false};
  kit::Queue<Job> jobs_{SIZE_MAX};
  std::mutex mutex_;
  std::vector<std::jthread> threads_;  // started by the first crowd
};

}  // namespace larder::net
