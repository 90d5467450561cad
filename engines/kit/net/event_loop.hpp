#pragma once

#include <memory>
#include <vector>

#include "common/file_descriptor.hpp"
#include "kit/time.hpp"

namespace larder::kit {

class Link;

// Drives Links, on the one thread that calls run_once(). That thread alone may use them:
//
//   while (!done) {
//     loop.run_once(next_deadline);
//     take_new_jobs();  // their threads call loop.wake()
//   }
class EventLoop {
 public:
  // Throws std::system_error.
  EventLoop();
  EventLoop(const EventLoop&) = delete;
  EventLoop& operator=(const EventLoop&) = delete;

  // Sends what the links have gathered, waits until one has news or `until` comes, and tells their
  // listeners. A listener may open and close links, but neither make nor destroy one.
  void run_once(Time until);

  // As of the end of the last wait.
  Time now() const { return now_; }

  // Ends the current wait, or else the next. Thread-safe.
  void wake() const { bell_->ring(); }

 private:
  friend class Link;

  // A lookup of a name shares this, since it cannot be stopped and may outlast the loop.
  struct Bell {
    const FileDescriptor descriptor;
    void ring() const;
  };

  const FileDescriptor epoll_;
  const std::shared_ptr<const Bell> bell_;
  std::vector<Link*> links_;
  std::vector<char> input_;  // lent to each link in turn
  Time now_ = steady_now();
};

}  // namespace larder::kit
