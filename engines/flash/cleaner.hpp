#pragma once

#include <thread>

#include "flash/appender.hpp"

namespace larder::flash {

// The thread that frees pages: first those that are all dead, then by compacting the emptiest, and
// last by evicting the oldest. It learns what is in them from the index alone, so evicting reads
// nothing, and damage cannot mislead it.
class Cleaner {
 public:
  explicit Cleaner(Disk& disk);
  ~Cleaner();

 private:
  // Of a page that no more is written to, so that it can only lose items.
  struct Tally {
    size_t number;
    Pages::Page page;
    uint64_t items = 0;

    uint64_t dead_bytes() const {
      return page.used_bytes - std::min(page.used_bytes, page.live_bytes);
    }
  };

  void run();
  void clean();
  // Calls visit(stub, time), with no lock held, for each that stays in the index meanwhile.
  template <typename Visit>
  void walk(Visit visit);
  std::vector<Tally> take_census(bool is_short);
  bool expire(uint64_t hash, Time time);
  std::vector<Tally> worth_compacting(std::vector<Tally> tallies, size_t most) const;
  void compact(const std::vector<Tally>& victims);
  void evict(const std::vector<Tally>& victims);

  Disk& disk_;
  Appender appender_;
  uint64_t evicted_at_generation_ = 0;  // the newest page's, when it last evicted
  std::thread thread_;
};

}  // namespace larder::flash
