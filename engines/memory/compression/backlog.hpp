#pragma once

#include <utility>

#include "memory/items/segment.hpp"

namespace larder::memory {

// One shard's segments that the compressor has yet to examine, in the order of their writing. Needs
// the shard's lock.
class Backlog {
 public:
  void note_written(size_t bytes) { written_kib_ += static_cast<uint32_t>(bytes >> 10); }

  void add(Segment& segment) {
    segment.written_kib = written_kib_;
    segment.is_in_backlog = true;
    segments_.push(segment);
  }

  void remove(Segment& segment) {
    if (!std::exchange(segment.is_in_backlog, false)) return;
    if (cursor_ == &segment) cursor_ = segment.in_backlog.newer;
    segments_.remove(segment);
  }

  void note_eviction_from(const Segment& segment) { is_overtaken_ |= &segment == current(); }

  // Whether so much has been written since the segment was opened.
  bool is_older(const Segment* segment, size_t bytes) const {
    return segment != nullptr && written_kib_ - segment->written_kib >= bytes >> 10;
  }

  bool has_older(size_t bytes) const { return is_older(segments_.oldest(), bytes); }

  // Null unless `window_bytes` have been written since the segment was opened.
  Segment* next(size_t window_bytes) {
    // When writes outrun compression, it pays only for items that are far from eviction.
    if (std::exchange(is_overtaken_, false) ||
        (window_bytes != 0 && is_older(cursor_, 8 * window_bytes))) {
      cursor_ = segments_.newest();
      while (cursor_ != nullptr && !is_older(cursor_, 2 * window_bytes)) {
        cursor_ = cursor_->in_backlog.older;
      }
    }
    if (!is_older(cursor_, window_bytes)) cursor_ = nullptr;
    return is_older(current(), window_bytes) ? current() : nullptr;
  }

 private:
  Segment* current() const { return cursor_ != nullptr ? cursor_ : segments_.oldest(); }

  SegmentList<&Segment::in_backlog> segments_;
  Segment* cursor_ = nullptr;  // null for the oldest
  uint32_t written_kib_ = 0;   // it wraps
  bool is_overtaken_ = false;
};

}  // namespace larder::memory
