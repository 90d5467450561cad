#pragma once

#include <condition_variable>
#include <deque>
#include <exception>
#include <functional>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>
#include <vector>

#include "larder/engine/batch.hpp"

namespace larder {

// Runs the batches of a blocking engine off the server's threads. Thread-safe. Declare it after the
// state that `work` uses, so that it stops first.
class ThreadPool {
 public:
  // Sets the status of each operation. It returns LARDER_DONE to have the pool complete the batch,
  // or LARDER_PENDING if it has passed that duty on, say to a thread that syncs for many batches.
  using Work = std::function<larder_progress(Batch)>;

  ThreadPool(size_t threads, size_t max_queued, Work work)
      : work_(std::move(work)), max_queued_(max_queued) {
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
  larder_progress submit(Batch batch) {
    {
      const std::lock_guard lock(mutex_);
      if (stopping_ || queue_.size() >= max_queued_) {
        batch.fail_remaining(stopping_ ? "shutting down" : "the engine's queue is full");
        return LARDER_DONE;
      }
      queue_.push_back(batch);
    }
    changed_.notify_one();
    return LARDER_PENDING;
  }

  size_t queued() const {
    const std::lock_guard lock(mutex_);
    return queue_.size();
  }

  // Runs what is queued, then ends the threads. Call it from Engine::quiesce.
  void stop() {
    std::vector<std::thread> threads;
    {
      const std::lock_guard lock(mutex_);
      stopping_ = true;
      threads.swap(threads_);
    }
    changed_.notify_all();
    for (std::thread& thread : threads) thread.join();
  }

 private:
  std::optional<Batch> take() {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [this] { return stopping_ || !queue_.empty(); });
    if (queue_.empty()) return std::nullopt;
    const Batch batch = queue_.front();
    queue_.pop_front();
    return batch;
  }

  void serve() {
    while (const std::optional<Batch> batch = take()) {
      try {
        if (work_(*batch) == LARDER_PENDING) continue;
      } catch (const std::exception&) {
        batch->fail_remaining("internal error in the engine");
      }
      batch->complete();
    }
  }

  Work work_;
  size_t max_queued_;
  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<Batch> queue_;
  bool stopping_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace larder
