#pragma once

#include <array>
#include <set>
#include <utility>

#include "memory/compression/backlog.hpp"
#include "memory/eviction/candidates.hpp"
#include "memory/items/prefetch.hpp"
#include "memory/items/record.hpp"
#include "memory/items/segment.hpp"
#include "memory/items/supply.hpp"

namespace larder::memory {

// One shard's segments. Records are appended to the open segment of their stream, and die where
// they are. The log knows which segment is emptiest and which has expired records, and frees a
// segment once all of it is dead. Needs the shard's lock.
class Log {
 public:
  static constexpr unsigned kTiers = 16;

  // Where records are appended.
  struct Place {
    Stream stream;
    int64_t now;               // for a segment that is opened there
    bool is_examined = false;  // by the compressor, which has segments of its own for its results
  };

  // `segments` has an element for each block of the arena.
  Log(Supply& supply, Segment* segments, Candidates& candidates, size_t shard);

  // Appending more than this takes a block.
  size_t room(Place place) const {
    const Segment* segment = open_[place.stream][place.is_examined ? 1 : 0];
    return segment != nullptr ? kBlockBytes - segment->used_bytes : 0;
  }
  char* append(Place place, size_t bytes);
  // The record's memory may be gone afterwards.
  void kill(Record record);
  void note_expiry(Record record, int64_t expires_at);

  Segment& segment_of(Record record) const {
    return segments_[supply_.arena().block_of(record.address())];
  }
  Block block_of(const Segment& segment) const { return static_cast<Block>(&segment - segments_); }
  char* start_of(const Segment& segment) const {
    return supply_.arena().address(block_of(segment));
  }

  // Calls visit(record) for each live record. The segment must be pinned if any is to be killed.
  template <typename Visit>
  void for_each_live(const Segment& segment, Visit visit) const {
    char* start = start_of(segment);
    load_bytes(start, segment.used_bytes);  // or the walk would wait for each header in turn
    for (size_t at = 0; at < segment.used_bytes;) {
      const Record record(start + at);
      at += record.bytes();
      if (!record.is_dead()) visit(record);
    }
  }

  bool is_open(const Segment& segment) const {
    return &segment == open_[segment.stream][0] || &segment == open_[segment.stream][1];
  }
  // The others follow it, by `in_log`.
  const Segment* oldest() const { return in_use_.oldest(); }
  // Among those of which more than `dead_tiers` / kTiers is dead.
  Segment* emptiest(unsigned dead_tiers) const;
  Segment* due_for_sweep(int64_t now) const;
  [[gnu::noinline]] void schedule_sweep(Segment& segment, int64_t time);

  // Without the lock, as hints.
  bool has_sparse(unsigned dead_tiers) const { return used_tiers_.get() >> dead_tiers > 1; }
  bool has_stale(int64_t now) const { return first_stale_at_.get() <= now; }

  // Keeps one segment from being freed while its records are walked.
  void pin(Segment& segment) { pinned_ = &segment; }
  void unpin();
  // For the pinned segment: nothing more is appended to it.
  void close(const Segment& segment);

  Backlog& backlog() { return backlog_; }
  // The next segment with records for the compressor to examine, or null. It is not compacted
  // meanwhile, and `taken` is null once it has been freed.
  Segment* take(size_t window_bytes);
  Segment* taken() const { return taken_; }
  // For the taken segment.
  void note_examined(size_t end);

  // Sets every segment aside at once. Nothing may refer to their records any more.
  void discard_all();
  // Frees one such segment and its blobs. False if there is none.
  bool free_discarded();

 private:
  Segment*& open_at(Place place) { return open_[place.stream][place.is_examined ? 1 : 0]; }
  [[gnu::noinline]] void open(Place place);
  void set_taken(Segment* segment);
  void rank(Segment& segment);
  void set_tier(Segment& segment, unsigned tier);
  [[gnu::noinline]] void free(Segment& segment);
  void publish_first_stale();

  Supply& supply_;
  Segment* const segments_;
  Candidates& candidates_;
  const size_t shard_;
  Segment* taken_ = nullptr;
  Backlog backlog_;
  Segment* pinned_ = nullptr;
  std::array<std::array<Segment*, 2>, kStreams> open_{};  // for each kind of Place
  SegmentList<&Segment::in_log> in_use_;
  SegmentList<&Segment::in_log> discarded_;
  std::array<SegmentList<&Segment::in_tier>, kTiers + 1> tiers_;
  std::set<std::pair<uint32_t, Segment*>> sweeps_;

  alignas(64) Published<uint32_t> used_tiers_;  // a bit for each
  Published<int64_t> first_stale_at_;
};

}  // namespace larder::memory
