#pragma once

#include "kit/outage.hpp"
#include "kit/queue.hpp"

namespace larder::kit {

// What clients read after SERVER_ERROR. Each must live as long as the engine.
struct Refusals {
  const char* full;
  const char* late;
  const char* closed = "shutting down";
};

// The jobs that wait for a peer. Each is either taken, or refused with a cause: because too many
// wait, the peer is down, the engine stops, or it has waited too long. Thread-safe.
//
// A Job has a Time `deadline`. It is late once less than `margin` is left of that: one that set off
// any later would time out under way, and take down those that share its connection.
template <typename Job>
class Backlog : private Queue<Job> {
 public:
  Backlog(size_t limit, Duration margin, Refusals refusals)
      : Queue<Job>(limit), margin_(margin), refusals_(refusals) {}

  using Queue<Job>::close;
  using Queue<Job>::size;
  using Queue<Job>::take;
  using Queue<Job>::take_if;

  // Null if the job is queued, or else the cause with which to fail it.
  [[nodiscard]] const char* admit(const Job& job) {
    if (const char* cause = outage.cause()) return cause;
    if (is_late(job, steady_now())) return refusals_.late;
    const Admission admission = this->push(job);
    if (admission == Admission::kQueued) return nullptr;
    return admission == Admission::kFull ? refusals_.full : refusals_.closed;
  }

  // Calls fail(job, cause) for each job that should wait no longer. Call it often, from a thread
  // that cannot get stuck, and once after close().
  template <typename Fail>
  void shed(Fail fail) {
    const Time now = steady_now();
    const char* cause = this->is_closed() ? refusals_.closed : outage.cause();
    const auto must_fail = [&](const Job& job) { return cause != nullptr || is_late(job, now); };
    for (const Job& job : take_if(must_fail)) fail(job, cause != nullptr ? cause : refusals_.late);
  }

  Outage outage;

 private:
  bool is_late(const Job& job, Time now) const { return job.deadline - now < margin_; }

  const Duration margin_;
  const Refusals refusals_;
};

}  // namespace larder::kit
