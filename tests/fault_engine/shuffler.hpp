#pragma once

#include <chrono>
#include <condition_variable>
#include <cstdlib>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace larder::fault {

// Runs jobs on two threads, after a short delay and in random order.
class Shuffler {
 public:
  explicit Shuffler(unsigned seed) : seed_(seed) {
    for (std::thread& thread : threads_) thread = std::thread([this] { work(); });
  }

  ~Shuffler() {
    {
      const std::lock_guard lock(mutex_);
      stopping_ = true;
    }
    wake_.notify_all();
    for (std::thread& thread : threads_) thread.join();
  }

  void add(std::function<void()> job) {
    const std::lock_guard lock(mutex_);
    jobs_.push_back(std::move(job));
    wake_.notify_one();
  }

  size_t random_below(size_t limit) {
    const std::lock_guard lock(mutex_);
    return rand_r(&seed_) % limit;
  }

 private:
  static constexpr size_t kMaxDelayUs = 200;

  void work() {
    while (const std::function<void()> job = take()) {
      std::this_thread::sleep_for(std::chrono::microseconds(random_below(kMaxDelayUs)));
      job();
    }
  }

  std::function<void()> take() {
    std::unique_lock lock(mutex_);
    wake_.wait(lock, [this] { return stopping_ || !jobs_.empty(); });
    if (jobs_.empty()) return {};
    std::swap(jobs_[rand_r(&seed_) % jobs_.size()], jobs_.back());
    std::function<void()> job = std::move(jobs_.back());
    jobs_.pop_back();
    return job;
  }

  std::mutex mutex_;
  std::condition_variable wake_;
  std::vector<std::function<void()>> jobs_;
  unsigned seed_;
  bool stopping_ = false;
  std::thread threads_[2];
};

}  // namespace larder::fault
