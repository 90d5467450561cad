#pragma once

#include <string>
#include <vector>

#include "flash/disk.hpp"

namespace larder::flash {

// For ext_item_age: moves items to the disk once they have lain idle for so long, though the memory
// has room for them. For one thread.
class Ager {
 public:
  Ager(Disk& disk, int64_t age_s) : disk_(disk), age_s_(age_s) {}

  // A bounded step. Returns how long to rest.
  kit::Duration step();

 private:
  struct Idler {
    uint64_t cas;
    uint64_t hash;
    std::string key;
  };

  bool is_due(memory::Record record, Time time) const;
  void look(Time time);

  Disk& disk_;
  const int64_t age_s_;
  uint64_t next_hash_ = 0;
  std::vector<Idler> idlers_;  // the oldest last
};

}  // namespace larder::flash
