#include "loops.hpp"

#include <poll.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <algorithm>
#include <stdexcept>
#include <thread>

namespace load {
namespace {

using std::chrono::milliseconds;
using Seconds = std::chrono::duration<double>;

constexpr milliseconds kReplyTimeout{30'000};
// Keeps the cost of accepting connections out of the latencies.
constexpr milliseconds kAcceptTime{20};

class Pool {
 public:
  explicit Pool(Run& run) : run_(run), poller_(epoll_create1(0)) {
    for (uint32_t i = 0; i < run.options.connections; ++i) connections_.emplace_back(run, poller_);
    if (run.options.rate > 0) std::this_thread::sleep_for(kAcceptTime);
    start_ = last_event_ = Clock::now();
  }
  Pool(const Pool&) = delete;
  Pool& operator=(const Pool&) = delete;
  ~Pool() { close(poller_); }

  Clock::duration elapsed() const { return Clock::now() - start_; }

  // Each connection sends its next batch when the last is answered.
  void run_closed_loop() {
    const auto refill = [this](Connection& connection) {
      if (connection.idle() && may_send_at(last_event_)) connection.send_batch(last_event_);
    };
    for (Connection& connection : connections_) refill(connection);
    while (run_.batches_in_flight > 0) poll(kReplyTimeout, refill);
  }

  // Batches leave on a timetable, so a stall is charged to every request that it delays.
  void run_open_loop() {
    const auto nothing = [](Connection&) {};
    for (uint64_t sent = 0;; ++sent) {
      const Seconds offset(static_cast<double>(sent) / run_.options.rate);
      const auto planned = start_ + std::chrono::duration_cast<Clock::duration>(offset);
      if (!may_send_at(planned)) break;
      // Rounding down spins through the last millisecond: a sleep would wake late.
      do {
        if (!run_.options.spin) await_event(planned);
        const auto wait = std::chrono::floor<milliseconds>(planned - Clock::now());
        poll(std::max(wait, milliseconds(0)), nothing);
      } while (Clock::now() < planned);
      connections_[sent % connections_.size()].send_batch(planned);
    }
    while (run_.batches_in_flight > 0) poll(kReplyTimeout, nothing);
  }

 private:
  bool may_send_at(Clock::time_point time) const {
    if (!run_.options.until.empty() && access(run_.options.until.data(), F_OK) == 0) return false;
    const double seconds = run_.options.seconds;
    return seconds > 0 ? time - start_ < Seconds(seconds) : run_.workload.has_keys_left();
  }

  void await_event(Clock::time_point until) const {
    const auto left =
        std::clamp<std::chrono::nanoseconds>(until - Clock::now(), {}, milliseconds(1));
    const timespec timeout{.tv_sec = 0, .tv_nsec = left.count()};
    pollfd events{.fd = poller_, .events = POLLIN, .revents = 0};
    ppoll(&events, 1, &timeout, nullptr);
  }

  template <typename Then>
  void poll(milliseconds timeout, const Then& then) {
    std::array<epoll_event, 256> events;
    const int ready =
        epoll_wait(poller_, events.data(), events.size(), static_cast<int>(timeout.count()));
    if (ready > 0 || run_.batches_in_flight == 0) {
      last_event_ = Clock::now();
    } else if (Clock::now() - last_event_ >= kReplyTimeout) {
      throw std::runtime_error("the server stopped answering");
    }
    for (int i = 0; i < ready; ++i) {
      Connection& connection = *static_cast<Connection*>(events[i].data.ptr);
      connection.handle(events[i].events);
      then(connection);
    }
  }

  Run& run_;
  int poller_;
  std::deque<Connection> connections_;
  Clock::time_point start_;
  Clock::time_point last_event_;
};

}  // namespace

Totals run_load(const Options& options) {
  Run run{options};
  Pool pool(run);
  if (options.rate > 0) {
    run.totals.latencies.reserve(static_cast<size_t>(options.rate * options.seconds) + 1);
    pool.run_open_loop();
  } else {
    pool.run_closed_loop();
  }
  run.totals.elapsed = pool.elapsed();
  return std::move(run.totals);
}

}  // namespace load
