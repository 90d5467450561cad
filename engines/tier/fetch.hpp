#pragma once

#include <memory>
#include <vector>

#include "tier/call_behind.hpp"

namespace larder::tier {

// Gets the misses among a run of reads, the first of which is one, in a single call. Then answers
// the run in order, for as long as each answer is no older than the one before.
class Fetch final : public CallBehind {
 public:
  Fetch(State& state, Waiter& waiter, Batch outer, Ops reads, const Front::Lookup& lookup);
  ~Fetch() override;

  size_t conclude() override;

 private:
  struct Miss {
    size_t place;  // in the run
    std::shared_ptr<SharedRead> shared;
    Tickets::Ticket ticket;
    bool leads = false;
  };

  void hand_in() override;
  Miss& miss_of(const larder_op* op);
  char* make_room(Miss& miss, size_t bytes);
  char* receive_buffer(Miss& miss, size_t bytes);
  void receive_loan(Miss& miss, std::string_view piece, Loan loan);
  bool hand_over(larder_op& read, const std::shared_ptr<SharedRead>& shared);
  bool deliver(const Miss& miss);

  const Ops reads_;
  std::vector<Miss> misses_;
  std::vector<larder_op*> led_;
  size_t receiving_ = 0;  // of misses_
  size_t received_bytes_ = 0;
  bool has_lost_a_piece_ = false;  // of the first read, on its way to the host
};

}  // namespace larder::tier
