#pragma once

#include <chrono>

#include "memory/compression/encoder.hpp"
#include "memory/compression/forecast.hpp"
#include "memory/compression/parcel.hpp"
#include "memory/reclaimer.hpp"

namespace larder::memory {

// Rewrites the segments of a cache that is short of memory, with their values compressed. It holds
// a shard's lock only to copy values out and to put the results in. For one thread.
class Compressor {
 public:
  enum class Mode { kOff, kWhenShort, kAlways };

  Compressor(Commons& commons, const Shards& shards, Reclaimer& reclaimer, Mode mode);

  // A bounded step in each shard. False if there was none to take. What was written last is left
  // alone if it `spares_new`: that is the likeliest to be read or replaced.
  bool step(Time time, bool spares_new);
  // How long it can then be left before the next.
  std::chrono::milliseconds rest() const;

  // For snapshots. An adopted dictionary is kept, though no item names it, until the adoption ends.
  std::vector<SavedDictionary> dictionaries_in_use();
  bool adopt(const SavedDictionary& saved);
  void end_adoption() { adopted_.reset(); }
  // Whether such a value may be kept compressed.
  bool takes(size_t value_bytes) const;

  // These two from any thread, which must hold no shard.
  void report(Batch batch) const;
  void report_footprint(Batch batch) const;

 private:
  // Once a stream's values have failed to shrink, most of its segments are passed over.
  struct Backoff {
    unsigned pause = 0;
    unsigned left = 0;
  };

  bool is_on_alert() const;
  bool is_needed(int64_t now);
  bool holds_sixteenths(unsigned count) const;
  size_t window_bytes() const;
  uint64_t headroom_bytes(int64_t now) const;
  bool forecast(Time time);
  bool step_in(size_t shard, Time time, size_t window_bytes);
  bool compress_parcel(Search search);
  void find_rooms(Time time);
  bool commit(size_t shard, Time time);
  Encoder::Numbers numbers_in_use();
  size_t memory_bytes() const;
  void settle_accounts(Time time);
  size_t limit_bytes() const { return commons_.arena.limit_blocks() * kBlockBytes; }

  Commons& commons_;
  const Shards& shards_;
  Reclaimer& reclaimer_;
  const Mode mode_;
  Encoder encoder_;
  Forecast forecast_{commons_, shards_, encoder_};
  Parcel parcel_;
  std::array<Backoff, kStreams> backoffs_{};
  uint64_t choices_ = 0;  // these two as they were last seen
  uint64_t flushes_ = 0;
  int64_t settled_at_ = 0;
  uint64_t steps_since_eviction_ = UINT32_MAX;
  Encoder::Numbers adopted_;

  Published<int64_t> evicts_until_;
  Published<uint64_t> cpu_ns_;
  Published<uint64_t> dictionary_count_;
  Published<uint64_t> memory_bytes_;
};

}  // namespace larder::memory
