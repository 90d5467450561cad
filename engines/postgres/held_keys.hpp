// Writers wait only briefly for a lock. Then they find out which keys are held, and operations on
// those go to the held lane, which waits for one key at a time. Meanwhile the writers keep looking,
// so that a key that comes free does not wait for one that does not.
#pragma once

#include <map>
#include <mutex>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "job_queue.hpp"
#include "transactor.hpp"

namespace larder::postgres {

// The keys whose rows were locked by another transaction when last looked at. It alone moves jobs
// into the held lane. Thread-safe.
class HeldKeys {
 public:
  explicit HeldKeys(JobQueue& queue) : queue_(queue) {}

  // Looks at the keys that the jobs write. True if any is held.
  bool look_at(Transactor& transactor, std::span<const Job> jobs);

  Time next_look_at() const;
  // Looks at the held keys again, if that is due and no other thread does.
  void look_again(Transactor& transactor);

  // Leaves in a writer's group only runs that write no held key, and queues the others anew.
  void divert(std::vector<Job>& group);
  // Hands back to the writers the jobs of the held lane whose keys are no longer held.
  void recall_freed();
  void forget(std::string_view key);

 private:
  // Ends a run before its first write to a held key, which may leave only gets, for a reader. Or
  // else narrows it to that key and gives it to the held lane.
  void route(Job& job);

  JobQueue& queue_;
  mutable std::mutex mutex_;                            // never held while the queue is called
  std::map<std::string, Time, std::less<>> wanted_at_;  // when each was last written to
  Time next_look_at_;
};

}  // namespace larder::postgres
