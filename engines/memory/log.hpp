#pragma once

#include <array>
#include <set>
#include <utility>

#include "memory/compression/backlog.hpp"
#include "memory/eviction/usage.hpp"
#include "memory/prefetch.hpp"
#include "memory/record.hpp"
#include "memory/segment.hpp"
#include "memory/supply.hpp"

namespace larder::memory {

// One shard's segments. Records are appended to the open segment of their queue, and die where they
// are. The log knows which segment is oldest, which is emptiest and which has expired records, and
// frees a segment once all of it is dead. Needs the shard's lock.
class Log {
 public:
  static constexpr unsigned kTiers = 16;

  // Where records are appended: at the back of a queue, or just ahead of one of its segments.
  struct Place {
    Queue queue;
    int64_t now;  // these two are for a segment that is opened there
    unsigned stamp;
    Segment* before = nullptr;
  };

  // `segments` and `segment_queues` have an element for each block of the arena. Keeps
  // usage.front_stamps current.
  Log(Supply& supply, Segment* segments, Queue* segment_queues, Usage& usage);

  // Appending more than this takes a block.
  size_t room(Place place) const {
    const Segment* segment = open_[place.queue][place.before != nullptr ? 1 : 0];
    return segment != nullptr ? kBlockBytes - segment->used_bytes : 0;
  }
  char* append(Place place, size_t bytes);
  Place place_before(Segment& segment);
  // The record's memory may be gone afterwards.
  void kill(Record record);
  void note_expiry(Record record, int64_t expires_at);

  Segment& segment_of(Record record) const {
    return segments_[supply_.arena().block_of(record.address())];
  }
  // The same as its segment's, from a table that is small enough to stay in the CPU's cache.
  Queue queue_of(Record record) const {
    return segment_queues_[supply_.arena().block_of(record.address())];
  }
  // Or a walk would wait for each record's header in turn.
  void prefetch(const Segment& segment, size_t from) const {
    load_bytes(start_of(segment) + from, segment.used_bytes - from);
  }
  char* start_of(const Segment& segment) const {
    return supply_.arena().address(static_cast<Block>(&segment - segments_));
  }

  // Calls visit(record) for each live record. The segment must be pinned if any is to be killed.
  template <typename Visit>
  void for_each_live(const Segment& segment, Visit visit) const {
    prefetch(segment, 0);
    char* start = start_of(segment);
    for (size_t at = 0; at < segment.used_bytes;) {
      const Record record(start + at);
      at += record.bytes();
      if (!record.is_dead()) visit(record);
    }
  }

  bool is_open(const Segment& segment) const {
    return &segment == open_[segment.queue][0] || &segment == open_[segment.queue][1];
  }
  Segment* oldest(Queue queue) const { return queues_[queue].oldest(); }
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
  // For the pinned segment. Eviction stops before a record with this stamp, to go on later.
  void pause_judging(size_t judged_bytes, unsigned stamp);
  // For the pinned segment. What is left of it goes to the back of `queue`.
  void requeue(Queue queue);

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
  Segment*& open_at(Place place) { return open_[place.queue][place.before != nullptr ? 1 : 0]; }
  [[gnu::noinline]] void open(Place place);
  void set_taken(Segment* segment);
  bool is_next_to_go(const Segment& segment) const;
  void rank(Segment& segment);
  void set_tier(Segment& segment, unsigned tier);
  [[gnu::noinline]] void free(Segment& segment);
  void publish_front(Queue queue);
  void publish_first_stale();

  Supply& supply_;
  Segment* const segments_;
  Queue* const segment_queues_;
  Usage& usage_;
  std::array<std::array<Segment*, 2>, kQueues> open_{};  // for each kind of Place
  Segment* taken_ = nullptr;
  Backlog backlog_;
  Segment* pinned_ = nullptr;
  std::array<SegmentList<&Segment::in_queue>, kQueues> queues_;
  SegmentList<&Segment::in_queue> discarded_;
  std::array<SegmentList<&Segment::in_tier>, kTiers + 1> tiers_;
  std::set<std::pair<uint32_t, Segment*>> sweeps_;

  alignas(64) Published<uint32_t> used_tiers_;  // a bit for each
  Published<int64_t> first_stale_at_;
};

}  // namespace larder::memory
