#pragma once

#include <array>
#include <set>
#include <utility>

#include "memory/record.hpp"
#include "memory/segment.hpp"
#include "memory/supply.hpp"

namespace larder::memory {

// One shard's segments. Records are appended to the open segment of their queue, and die where they
// are. The log knows which segment is oldest, which is emptiest and which has expired records, and
// frees a segment once all of it is dead. Needs the shard's lock.
class Log {
 public:
  static constexpr unsigned kTiers = 8;

  // `segments` has an element for each block of the arena.
  Log(Supply& supply, Segment* segments) : supply_(supply), segments_(segments) {}

  // If not, `append` takes a block.
  bool has_room(Queue queue, size_t bytes) const {
    return open_[queue] != nullptr && open_[queue]->used_bytes + bytes <= kBlockBytes;
  }
  char* append(Queue queue, size_t bytes, int64_t now);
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
    for (size_t at = segment.first_live; at < segment.used_bytes;) {
      const Record record(start + at);
      at += record.bytes();
      if (!record.is_dead()) visit(record);
    }
  }

  size_t segment_count(Queue queue) const { return counts_[queue]; }
  Segment* oldest(Queue queue) const { return queues_[queue].oldest(); }
  // Among those of which more than `dead_eighths` / 8 is dead.
  Segment* emptiest(unsigned dead_eighths) const;
  Segment* due_for_sweep(int64_t now) const;
  void schedule_sweep(Segment& segment, int64_t time);

  // Nothing more is appended to it.
  void seal(Segment& segment);
  // Keeps one segment from being freed while its records are walked.
  void pin(Segment& segment) { pinned_ = &segment; }
  void unpin();

  // Sets every segment aside at once. Nothing may refer to their records any more.
  void discard_all();
  bool has_discarded() const { return discarded_.oldest() != nullptr; }
  // Frees one such segment and its blobs. False if there is none.
  bool free_discarded();

 private:
  void open(Queue queue, int64_t now);
  void set_tier(Segment& segment, unsigned tier);
  void free_if_dead(Segment& segment);

  Supply& supply_;
  Segment* const segments_;
  std::array<Segment*, 2> open_{};
  std::array<size_t, 2> counts_{};
  Segment* pinned_ = nullptr;
  std::array<SegmentList<&Segment::in_queue>, 2> queues_;
  SegmentList<&Segment::in_queue> discarded_;
  std::array<SegmentList<&Segment::in_tier>, kTiers + 1> tiers_;
  std::set<std::pair<uint32_t, Segment*>> sweeps_;
};

}  // namespace larder::memory
