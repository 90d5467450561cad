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

#include "job.hpp"
#include "transactor.hpp"

namespace larder::postgres {

// The keys whose rows were locked by another transaction when last looked at. Thread-safe.
class HeldKeys {
 public:
  // Looks at the keys that the jobs write. True if any is held.
  bool look_at(Transactor& transactor, std::span<const Job> jobs);

  Time next_look_at() const;
  // Looks at the held keys again, if that is due and no other thread does. True if it did.
  bool look_again(Transactor& transactor);

  // Ends a run before its first write to a held key, which may leave only gets, for a reader. Or
  // else narrows it to that key and gives it to the held lane.
  void route(std::span<Job> jobs);
  bool contains(std::string_view key) const;
  void forget(std::string_view key);

 private:
  void route(Job& job);

  mutable std::mutex mutex_;
  std::map<std::string, Time, std::less<>> wanted_at_;  // when each was last written to
  Time next_look_at_;
};

}  // namespace larder::postgres
