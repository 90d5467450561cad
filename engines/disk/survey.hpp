#pragma once

#include <cstdint>
#include <limits>
#include <map>

#include "disk/context.hpp"
#include "disk/store.hpp"

namespace larder::disk {

constexpr int64_t kNoExpiry = std::numeric_limits<int64_t>::max();

// What one walk through a store found. Its memory does not grow with the store.
class Survey {
 public:
  // Throws Fault. The figures are partial if the engine began to stop meanwhile.
  Survey(Context& context, Store& store);

  // Evicting all that was written before this sequence number leaves about `bytes` alive.
  uint64_t cutoff_leaving(uint64_t bytes) const;

  uint64_t live_bytes = 0;
  uint64_t dead_bytes = 0;
  int64_t earliest_expiry = kNoExpiry;  // of the living

 private:
  // The live items whose sequence numbers are the same after dropping their low `shift_` bits.
  struct Age {
    uint64_t bytes = 0;
    uint64_t last_sequence = 0;
  };

  void add(uint64_t sequence, uint64_t bytes);

  std::map<uint64_t, Age> ages_;
  unsigned shift_ = 0;
};

}  // namespace larder::disk
