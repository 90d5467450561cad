#include "memory/chore.hpp"

#include <pthread.h>

namespace larder::memory {

Chore::Chore(const char* name, Step step)
    : thread_([this, repeated = std::move(step)] { repeat(repeated); }) {
  pthread_setname_np(thread_.native_handle(), name);
}

Chore::~Chore() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  stop_requested_.notify_one();
  thread_.join();
}

void Chore::repeat(const Step& step) {
  while (true) {
    const std::chrono::microseconds rest = step();
    std::unique_lock lock(mutex_);
    if (rest.count() != 0) stop_requested_.wait_for(lock, rest, [this] { return stopping_; });
    if (stopping_) return;
  }
}

}  // namespace larder::memory
