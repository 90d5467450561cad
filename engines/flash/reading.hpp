#pragma once

#include "flash/disk.hpp"

namespace larder::flash {

// A stub as it once was, and the generation of its place. Together they name one record for good.
struct Ticket {
  Stub stub;
  uint64_t generation;
};

// One record, read and checked.
class Reading {
 public:
  enum class Outcome : uint8_t { kRead, kWouldWait, kBad };
  enum class Part : uint8_t { kHead, kAll };  // the first includes the key

  explicit Reading(Disk& disk) : disk_(disk), record_(disk.buffers), expanded_(disk.buffers) {}

  // A staged record needs the shard's lock, and any other is read without.
  Outcome read(const Ticket& ticket, Part part, bool may_wait);
  // After kBad, if the stub still leads there: logs and counts the fault, and drops the item. Takes
  // the lock. False if the record had only been overtaken.
  bool settle_fault(const Ticket& ticket);

  // For a value that is compressed. With a dictionary, that needs the shard's lock, and the stub
  // must still lead to the record.
  void expand();
  bool deliver(Batch batch, larder_op& op);

  const Head& head() const { return head_; }
  std::string_view key() const { return key_; }
  // As it is stored, until `expand`.
  std::string_view value() const { return value_; }
  larder_item describe(const Stub& stub, Time time) const;

 private:
  void copy_staged(Place place, Part part);
  bool parse(std::string_view record, const Ticket& ticket, Part part);

  Disk& disk_;
  Head head_{};
  std::string_view key_;
  std::string_view value_;
  int error_ = 0;  // 0 for damage
  Buffer record_;
  Buffer expanded_;
};

}  // namespace larder::flash
