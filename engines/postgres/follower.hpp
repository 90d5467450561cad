#pragma once

#include <memory>
#include <string>

#include "transactor.hpp"

namespace larder::postgres {

// Keeps the memory tier current, by polling the change log on a connection of its own.
//
// A poll reports all that was committed before it was sent, so it lets the tier answer for
// `max_stale` from that moment. Whatever keeps polls from succeeding lets that lease run out.
class Follower {
 public:
  // Connects and polls once, or throws.
  explicit Follower(Shared& shared);

  // Polls, and returns how long to rest.
  Duration step() noexcept;

 private:
  void connect();
  void poll();
  void begin_epoch();
  void start_afresh(const Rows& state);
  void apply(const Rows& changes);

  Shared& shared_;
  std::unique_ptr<Transactor> transactor_;
  std::string state_;            // what no key's entry outlasts; empty before the first poll
  std::string cursor_ = "1:1:";  // the snapshot of the last poll
  bool has_other_triggers_ = false;
};

}  // namespace larder::postgres
