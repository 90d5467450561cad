#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "memory/items/stream.hpp"

namespace larder::memory {

struct Segment;

struct Links {
  Segment* older;
  Segment* newer;
};

// What is known of a block that is packed with records.
struct Segment {
  // What the death of a record needs comes first, and mostly lies in one cache line.
  uint16_t used_bytes;
  uint16_t dead_bytes;
  Stream stream;
  uint8_t tier;  // by how much compacting it would free; 0 for nothing, or not now
  bool has_blobs;
  bool is_in_backlog;
  uint32_t sweep_at;  // 0 if nothing in it expires
  uint32_t opened_at;
  Links in_tier;
  Links in_log;
  Links in_backlog;
  uint32_t written_kib;     // by its shard, when it entered the backlog
  uint16_t examined_bytes;  // how far the compressor has come through it
};

template <Links Segment::* kLinks>
class SegmentList {
 public:
  Segment* oldest() const { return oldest_; }
  Segment* newest() const { return newest_; }

  void push(Segment& segment) {
    segment.*kLinks = {newest_, nullptr};
    (newest_ != nullptr ? (newest_->*kLinks).newer : oldest_) = &segment;
    newest_ = &segment;
  }

  void remove(Segment& segment) {
    const auto [older, newer] = segment.*kLinks;
    (older != nullptr ? (older->*kLinks).newer : oldest_) = newer;
    (newer != nullptr ? (newer->*kLinks).older : newest_) = older;
  }

  void take_all(SegmentList& other) {
    if (other.oldest_ == nullptr) return;
    (other.oldest_->*kLinks).older = newest_;
    (newest_ != nullptr ? (newest_->*kLinks).newer : oldest_) = other.oldest_;
    newest_ = other.newest_;
    other = {};
  }

 private:
  Segment* oldest_ = nullptr;
  Segment* newest_ = nullptr;
};

}  // namespace larder::memory
