#pragma once

#include <functional>
#include <thread>

#include "kit/alarm.hpp"

namespace larder::kit {

// A thread that repeats a step, the first at once. Declare it after the state that the step uses.
class Chore {
 public:
  // Returns how long to rest before the next one. Must not throw.
  using Step = std::function<Duration()>;

  // `name` is for `top` and debuggers, and has at most 15 bytes.
  Chore(const char* name, Step step);
  Chore(const Chore&) = delete;
  Chore& operator=(const Chore&) = delete;
  ~Chore() { stop(); }

  // Has a step begin soon after this call, without the rest. Thread-safe.
  void wake() { alarm_.ring(); }
  // Waits for the step that is under way, which is the last.
  void stop();

 private:
  Alarm alarm_;
  std::thread thread_;
};

}  // namespace larder::kit
