#pragma once

#include <atomic>
#include <cstddef>
#include <mutex>

namespace larder::kit {

// Whether requests for a peer should wait or fail at once. A peer is down from when an attempt to
// connect fails while there is no connection, until one succeeds. The loss of a connection alone
// does not show that. Thread-safe.
class Outage {
 public:
  // What to tell clients while the peer is down, or else null.
  const char* cause() const { return cause_; }
  size_t connections() const { return connections_; }

  void note_connected() {
    const std::lock_guard lock(mutex_);
    ++connections_;
    cause_ = nullptr;
  }
  void note_disconnected() { --connections_; }
  // `cause` must live as long as the engine.
  void note_failure(const char* cause) {
    const std::lock_guard lock(mutex_);
    if (connections_ == 0) cause_ = cause;
  }

 private:
  std::mutex mutex_;
  std::atomic<size_t> connections_ = 0;
  std::atomic<const char*> cause_ = nullptr;
};

}  // namespace larder::kit
