#include "memory/janitor.hpp"

#include <pthread.h>

#include <chrono>

namespace larder::memory {

Janitor::Janitor(Store& store, const larder_host& host)
    : thread_([this, &store, &host] { work(store, host); }) {
  pthread_setname_np(thread_.native_handle(), "larder-janitor");
}

Janitor::~Janitor() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
  }
  stop_requested_.notify_one();
  thread_.join();
}

void Janitor::work(Store& store, const larder_host& host) {
  using std::chrono::microseconds;
  using std::chrono::steady_clock;
  // Short bursts, since a worker may be waiting for this core or this shard.
  constexpr microseconds kBurst(100);
  constexpr microseconds kBreather(400);
  constexpr microseconds kRest(200'000);
  std::unique_lock lock(mutex_);
  for (bool busy = false;
       !stop_requested_.wait_for(lock, busy ? kBreather : kRest, [this] { return stopping_; });) {
    const auto deadline = steady_clock::now() + kBurst;
    do {
      busy = store.tidy(Time::of(host));
    } while (busy && steady_clock::now() < deadline);
  }
}

}  // namespace larder::memory
