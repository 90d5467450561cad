#pragma once

#include <array>
#include <set>
#include <utility>

#include "memory/eviction/usage.hpp"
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

  // When a new segment is opened.
  struct Opening {
    int64_t now;
    unsigned stamp;
  };

  // `segments` has an element for each block of the arena. Keeps usage.front_stamps current.
  Log(Supply& supply, Segment* segments, Usage& usage);

  // Appending more than this takes a block.
  size_t room(Queue queue) const {
    return open_[queue] != nullptr ? kBlockBytes - open_[queue]->used_bytes : 0;
  }
  char* append(Queue queue, size_t bytes, Opening opening);
  // The record's memory may be gone afterwards.
  void kill(Record record);
  void note_expiry(Record record, int64_t expires_at);

  Segment& segment_of(Record record) const {
    return segments_[supply_.arena().block_of(record.address())];
  }
  char* start_of(const Segment& segment) const {
    return supply_.arena().address(static_cast<Block>(&segment - segments_));
  }

  // Calls visit(record) for each live record. The segment must be pinned if any is to be killed.
  template <typename Visit>
  void for_each_live(const Segment& segment, Visit visit) const {
    char* start = start_of(segment);
    for (size_t at = 0; at < segment.used_bytes;) {
      const Record record(start + at);
      at += record.bytes();
      if (!record.is_dead()) visit(record);
    }
  }

  bool is_open(const Segment& segment) const { return &segment == open_[segment.queue]; }
  Segment* oldest(Queue queue) const { return queues_[queue].oldest(); }
  // Among those of which more than `dead_tiers` / kTiers is dead.
  Segment* emptiest(unsigned dead_tiers) const;
  Segment* due_for_sweep(int64_t now) const;
  void schedule_sweep(Segment& segment, int64_t time);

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

  // Sets every segment aside at once. Nothing may refer to their records any more.
  void discard_all();
  // Frees one such segment and its blobs. False if there is none.
  bool free_discarded();

 private:
  void open(Queue queue, Opening opening);
  bool is_next_to_go(const Segment& segment) const;
  void rank(Segment& segment);
  void set_tier(Segment& segment, unsigned tier);
  void free(Segment& segment);
  void publish_front(Queue queue);
  void publish_first_stale();

  Supply& supply_;
  Segment* const segments_;
  Usage& usage_;
  std::array<Segment*, kQueues> open_{};
  Segment* pinned_ = nullptr;
  std::array<SegmentList<&Segment::in_queue>, kQueues> queues_;
  SegmentList<&Segment::in_queue> discarded_;
  std::array<SegmentList<&Segment::in_tier>, kTiers + 1> tiers_;
  std::set<std::pair<uint32_t, Segment*>> sweeps_;

  alignas(64) Published<uint32_t> used_tiers_;  // a bit for each
  Published<int64_t> first_stale_at_;
};

}  // namespace larder::memory
