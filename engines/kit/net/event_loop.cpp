#include "kit/net/event_loop.hpp"

#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <span>
#include <system_error>

#include "kit/net/link.hpp"

namespace larder::kit {

void EventLoop::Bell::ring() const {
  eventfd_write(descriptor.get(), 1);
}

EventLoop::EventLoop()
    : epoll_(epoll_create1(EPOLL_CLOEXEC)),
      bell_(new Bell{FileDescriptor(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK))}),
      input_(64 << 10) {
  // Each ring is an edge, so the count need never be read.
  epoll_event event{.events = EPOLLIN | EPOLLET, .data = {.ptr = nullptr}};
  if (epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, bell_->descriptor.get(), &event) == 0) return;
  throw std::system_error(errno, std::generic_category(), "cannot make an event loop");
}

void EventLoop::run_once(Time until) {
  using std::chrono::milliseconds;
  for (Link* link : links_) until = std::min(until, link->prepare_to_wait());
  const Time start = steady_now();
  const Duration longest = std::clamp(until, start, start + std::chrono::hours(1)) - start;
  std::array<epoll_event, 256> events;
  const int count = epoll_wait(epoll_.get(), events.data(), events.size(),
                               static_cast<int>(std::chrono::ceil<milliseconds>(longest).count()));
  now_ = steady_now();
  for (const epoll_event& event : std::span(events).first(std::max(count, 0))) {
    if (event.data.ptr != nullptr) static_cast<Link*>(event.data.ptr)->handle(event.events);
  }
  // What came while this process was stopped is read first, so that no peer is blamed for that.
  if (count < 0) return;
  for (Link* link : links_) link->check_deadline();
}

}  // namespace larder::kit
