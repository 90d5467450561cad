#pragma once

#include <functional>

#include "audit.hpp"
#include "database.hpp"
#include "kit/backoff.hpp"
#include "reserve.hpp"

namespace larder::rocks {

// Opens the Database, and opens it anew when that gets it out of trouble:
//
//   kServing --a write fails--> kBroken --the disk is willing--> kServing
//                                  |  the disk is full: the Reserve is given up
//                                  v
//                             kShortOfRoom --room for the reserve twice over--> kServing
//
// A database whose items are all dead is discarded instead. For the Janitor's thread, which must
// hold no handle.
class Recovery {
 public:
  // Leaves the database broken if the disk is full or read-only. Throws if even reading is
  // impossible, or if data is missing and `salvages` is not set.
  Recovery(disk::Context& context, Database& database, bool salvages);
  // After a clean stop, every write is one whose absence is noticed.
  ~Recovery();

  // To be called a few times a second. Throws Fault.
  void do_round();
  // Starts afresh if no writes are taken and `is_all_dead` says so. Tells whether it did.
  bool discard_if(const std::function<bool()>& is_all_dead);

  Reserve& reserve() { return reserve_; }

 private:
  void start(bool salvages);
  void forget_dropped_blocks();
  void watch_over();
  void replace_removed_log();
  void try_reopening();
  bool is_all_flushed(uint64_t generation);
  bool disk_takes_writes();

  Audit audit();
  void open();
  void reopen(bool discards);

  disk::Context& context_;
  Database& database_;
  Health& health_;
  Reserve reserve_;
  bool is_reserve_spent_ = false;
  uint64_t discarded_generation_ = 0;
  kit::Backoff backoff_;
};

}  // namespace larder::rocks
