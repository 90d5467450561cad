#pragma once

#include <chrono>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

namespace larder::memory {

// A thread that repeats a step until it is destroyed.
class Chore {
 public:
  // Returns how long to rest before the next one.
  using Step = std::function<std::chrono::microseconds()>;

  Chore(const char* name, Step step);
  Chore(const Chore&) = delete;
  Chore& operator=(const Chore&) = delete;
  ~Chore();

 private:
  void repeat(const Step& step);

  std::mutex mutex_;
  std::condition_variable stop_requested_;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace larder::memory
