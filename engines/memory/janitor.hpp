#pragma once

#include <condition_variable>
#include <mutex>
#include <thread>

#include "memory/store.hpp"

namespace larder::memory {

// A thread that frees expired and flushed items, and shrinks the store after its limit is lowered.
// Nothing depends on it keeping up: a write that needs memory does the same work itself.
class Janitor {
 public:
  Janitor(Store& store, const larder_host& host);
  ~Janitor();

 private:
  void work(Store& store, const larder_host& host);

  std::mutex mutex_;
  std::condition_variable stop_requested_;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace larder::memory
