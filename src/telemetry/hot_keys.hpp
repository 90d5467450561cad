#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

namespace larder::telemetry {

// The most requested keys of one worker in the last five to ten seconds, in bounded memory.
// Thread-safe. The lock is the worker's alone, but for the moment in which a page reads.
class HotKeys {
 public:
  struct Count {
    uint64_t requests = 0;  // estimated
    uint64_t samples = 0;
  };

  // The sum over several workers.
  struct Tally {
    uint64_t requests = 0;  // for any key
    std::map<std::string, Count> keys;

    // Most requested first. One sample is no evidence, so a key needs two.
    std::vector<std::pair<std::string_view, uint64_t>> hottest(size_t limit) const;
  };

  void record(std::string_view key, uint64_t weight, int64_t now);
  void add_to(Tally& tally, int64_t now) const;

 private:
  struct Slot {
    size_t hash;
    uint64_t rank;  // the count, and the rank of the key whose slot this one took
    Count count;
    std::string key;
  };

  struct Period {
    int64_t number = 0;
    uint64_t requests = 0;
    std::vector<Slot> slots;

    Slot& slot_for(std::string_view key);
  };

  mutable std::mutex mutex_;
  std::array<Period, 2> periods_;
};

}  // namespace larder::telemetry
