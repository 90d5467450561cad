#pragma once

#include <string>
#include <vector>

#include "channel.hpp"
#include "report.hpp"

namespace larder::valkey {

// Has the replicas confirm one primary's writes. All that are queued leave together, with one WAIT
// behind them. That blocks its connection, so reads have another. No write follows until the round
// is over: a node that steps down closes a blocked connection, and would leave it in doubt.
class WriteRounds {
 public:
  WriteRounds(Shared& shared, Channel& channel) : shared_(shared), channel_(channel) {}

  size_t replicas() const { return replicas_; }
  void set_replicas(size_t count) { replicas_ = count; }

  void send(const Moment& moment);
  // The call has changed something. It ends once that is confirmed.
  void confirm(Call& call);

  // The connection is gone, and no WAIT on another covers its writes.
  void note_closed();
  // At each beat, or with null if the node is down.
  void note_report(const Report* report);

  // Ends each unconfirmed call that is due by `time`.
  void give_up(kit::Time time);
  size_t unconfirmed() const { return unconfirmed_.size() + orphans_.size(); }

 private:
  void wait();
  void end_wait(const redisReply& reply, size_t wanted);

  Shared& shared_;
  Channel& channel_;
  size_t replicas_ = shared_.settings.replicas.value_or(0);
  bool is_waiting_ = false;
  std::chrono::milliseconds patience_{};  // of the next WAIT
  std::vector<Call*> unconfirmed_;
  std::vector<Call*> orphans_;  // that no WAIT can confirm any more
  std::string history_;         // as the node last reported it while it was a primary
};

}  // namespace larder::valkey
