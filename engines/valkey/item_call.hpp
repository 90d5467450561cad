#pragma once

#include <cstdint>

#include "call.hpp"
#include "cas_supply.hpp"
#include "larder/engine/batch.hpp"
#include "shared.hpp"

namespace larder::valkey {

// What the calls of one run of operations share.
struct Run {
  Shared& shared;
  CasSupply& cas;
  Batch batch;
  int64_t sweeps_before = 0;  // if set, a REMOVE takes only an item that was stored earlier

  // Values wait here until all have come. Past a bound, reads that no write follows are dropped,
  // and are to be run again: those from `end` on.
  size_t first_droppable = SIZE_MAX;
  size_t end = SIZE_MAX;
  size_t held_bytes = 0;
};

// An operation on an item: a plain GET or SET if it can be, and otherwise the script.
class ItemCall final : public Call {
 public:
  ItemCall(Run& run, larder_op& op, size_t index);

  bool write(std::string& out, const Moment& moment) override;
  Effect take(Reply reply, const Moment& moment) override;

  // Once it has ended: gives the operation its status and results.
  void settle();

 private:
  bool is_plain_set() const;
  int64_t wanted_expiry(const Moment& moment) const;
  void write_read(std::string& out) const;
  void write_set(std::string& out) const;
  void write_script(std::string& out, const Moment& moment) const;
  void take_item(std::string_view stored, const Moment& moment);

  Run* run_;
  larder_op* op_;
  size_t index_;
  uint32_t status_ = LARDER_OK;
  Header header_;  // as sent, and then as answered
  Reply reply_;    // if it has a value
};

}  // namespace larder::valkey
