#pragma once

#include <functional>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>
#include <vector>

#include "larder/engine/batch.hpp"
#include "larder/engine/queue.hpp"

namespace larder {
namespace detail {

inline larder_progress submit(Queue<Batch>& queue, Batch batch) {
  const Admission admission = queue.push(batch);
  if (admission == Admission::kQueued) return LARDER_PENDING;
  batch.fail_remaining(admission == Admission::kFull ? "the engine's queue is full"
                                                     : "shutting down");
  return LARDER_DONE;
}

}  // namespace detail

// Runs the batches of a blocking engine off the server's threads. Thread-safe. Declare it after the
// state that `work` uses, so that it stops first.
class ThreadPool {
 public:
  // Sets the status of each operation. It returns LARDER_DONE to have the pool complete the batch,
  // or LARDER_PENDING if it has passed that duty on, say to a thread that syncs for many batches.
  // Until then it may throw, which is logged and fails every operation, even one with a status.
  using Work = std::function<larder_progress(Batch)>;

  ThreadPool(size_t threads, size_t max_queued, Work work)
      : work_(std::move(work)), queue_(max_queued) {
    try {
      while (threads_.size() < threads) threads_.emplace_back([this] { serve(); });
    } catch (...) {
      stop();
      throw;
    }
  }

  ThreadPool(const ThreadPool&) = delete;
  ThreadPool& operator=(const ThreadPool&) = delete;
  ~ThreadPool() { stop(); }

  // Return this from Engine::execute. A full queue fails the batch at once.
  larder_progress submit(Batch batch) { return detail::submit(queue_, batch); }

  size_t queued() const { return queue_.size(); }

  // Runs what is queued, then ends the threads. Call it from Engine::quiesce.
  void stop() {
    queue_.close();
    std::call_once(joined_, [this] {
      for (std::thread& thread : threads_) thread.join();
    });
  }

 private:
  void serve() {
    while (const std::optional<Batch> batch = queue_.pop()) {
      try {
        if (work_(*batch) == LARDER_PENDING) continue;
      } catch (...) {
        batch->fail_by_exception();
      }
      batch->complete();
    }
  }

  Work work_;
  detail::Queue<Batch> queue_;
  std::vector<std::thread> threads_;
  std::once_flag joined_;
};

}  // namespace larder
