#pragma once

#include <array>

#include "memory/compression/encoder.hpp"
#include "memory/eviction/footprint.hpp"
#include "memory/shards.hpp"

namespace larder::memory {

// Finds out what the items would take in a cache that is short of memory, also while this one has
// room. It looks at a few that are held, compresses the raw ones on trial, and changes none. For
// one thread.
class Forecast {
 public:
  Forecast(const Commons& commons, const Shards& shards, Encoder& encoder)
      : commons_(commons), shards_(shards), encoder_(encoder) {}

  bool is_due(int64_t now);
  // Takes a few milliseconds. Longer values are taken to stay raw.
  void look(Time time, size_t most_value_bytes);

  // From any thread. Until someone asks, no look is due.
  void report(Batch batch) const;

 private:
  struct Copy;
  struct Tally {
    double nominal_bytes = 0, stored_bytes = 0;
  };

  std::vector<Copy> copy_next(Time time);
  double saving_of(const Copy& copy, PagedString& frames);

  const Commons& commons_;
  const Shards& shards_;
  Encoder& encoder_;
  uint64_t next_hash_ = 0;
  int64_t looked_at_ = 0;
  uint64_t looked_at_bytes_ = 0;
  unsigned learning_looks_ = 0;   // in a row, that have fed a dictionary
  std::array<Tally, 2> tallies_;  // of noise last
  std::array<Published<uint64_t>, 2> permille_;
  mutable std::atomic<bool> is_wanted_{false};
};

}  // namespace larder::memory
