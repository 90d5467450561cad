#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "larder/engine.h"
#include "memory/items/blob.hpp"

namespace larder::memory {

// Blocks for a value that is yet to be stored. Most of a large value stays in them, as its blob.
// The front is in a block of its own, from which it is copied into a segment.
class Room : public larder_room {
 public:
  // Without `holds_front`, it is for Blob::share_of the value alone.
  Room(Arena& arena, Pins& pins, size_t value_bytes, bool holds_front);
  Room(const Room&) = delete;
  Room& operator=(const Room&) = delete;
  ~Room();

  // False if clients already hold so much that it must wait for them.
  bool is_admitted() const { return is_admitted_; }
  bool has_rivals() const { return pins_.rooms + pins_.loans > block_count_; }
  bool lacks_blocks() const { return lacks_front() || (blob_ && blob_->lacks_blocks()); }
  size_t block_count() const { return block_count_; }
  size_t held_blocks() const { return (front_ ? 1 : 0) + (blob_ ? blob_->block_count() : 0); }
  void add(Block block);
  // Sets the spans, once it has all its blocks.
  void lay_out();

  const char* front() const { return front_ ? arena_.address(*front_) : ""; }
  // Null for a small value. Whoever stores the value takes it.
  std::unique_ptr<Blob>& blob() { return blob_; }

 private:
  bool lacks_front() const { return front_bytes_ != 0 && !front_; }

  Arena& arena_;
  Pins& pins_;
  const size_t front_bytes_;
  const size_t block_count_;
  bool is_admitted_;
  std::optional<Block> front_;
  std::unique_ptr<Blob> blob_;
  std::vector<larder_span> spans_;
};

}  // namespace larder::memory
