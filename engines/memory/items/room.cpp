#include "memory/items/room.hpp"

namespace larder::memory {

Room::Room(Arena& arena, Pins& pins, size_t value_bytes, bool holds_front)
    : larder_room{},
      arena_(arena),
      pins_(pins),
      front_bytes_(holds_front ? value_bytes - Blob::share_of(value_bytes) : 0),
      block_count_(Blob::blocks_for(Blob::share_of(value_bytes)) + (front_bytes_ != 0 ? 1 : 0)) {
  const size_t rooms = pins_.rooms += block_count_;
  // Values on their way in leave a quarter to the items. With those on their way out they leave
  // enough that small writes go on. A value without a front has arrived, and others may wait on it.
  const size_t limit = arena_.limit_blocks();
  const bool has_share = !holds_front || rooms <= limit / 4 * 3;
  is_admitted_ = !has_rivals() || (has_share && rooms + pins_.loans <= limit / 16 * 15);
  const size_t blob_bytes = Blob::share_of(value_bytes);
  if (is_admitted_ && blob_bytes != 0) blob_ = std::make_unique<Blob>(arena, pins, blob_bytes);
}

Room::~Room() {
  if (front_) arena_.give(*front_);
  blob_.reset();
  pins_.rooms -= block_count_;
}

void Room::add(Block block) {
  if (lacks_front()) {
    front_ = block;
  } else {
    blob_->add(block);
  }
}

void Room::lay_out() {
  if (front_) spans_.push_back({arena_.address(*front_), front_bytes_});
  if (blob_) {
    blob_->for_each_piece([this](std::string_view piece, bool) {
      spans_.push_back({const_cast<char*>(piece.data()), piece.size()});
    });
  }
  spans = spans_.data();
  span_count = spans_.size();
}

}  // namespace larder::memory
