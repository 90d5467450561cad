#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <thread>

#include "net/handler.hpp"

namespace larder::access {

// Runs calls that may block, and that cannot be interrupted, away from the workers, and times the
// pauses of logins. Thread-safe. A connection has one errand or nap at a time, so -c bounds them.
class Errands {
 public:
  static constexpr size_t kMostThreads = 32;
  static constexpr std::chrono::seconds kPatience{10};

  // To be read once the wake has come.
  struct Errand {
    bool is_done = false;  // if not, it was given up, and its work may still be running
  };

  Errands();
  Errands(const Errands&) = delete;
  Errands& operator=(const Errands&) = delete;
  ~Errands();

  // Wakes `waker` exactly once. `work` must own all that it uses.
  std::shared_ptr<const Errand> send(std::function<void()> work, net::Waker waker);
  // Wakes `waker` once that time has passed. After `stop` it does not, and returns false.
  [[nodiscard]] bool nap(std::chrono::milliseconds time, net::Waker waker);
  size_t naps() const;
  // Ends every nap. Gives up every errand, and any that comes later.
  void stop();

 private:
  class Board;

  std::shared_ptr<Board> board_;  // shared with threads that are stuck, and so cannot be joined
  std::thread overseer_;
};

}  // namespace larder::access
