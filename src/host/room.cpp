#include "host/room.hpp"

#include <utility>

namespace larder::host {

uint32_t Room::reserve(size_t value_bytes) {
  release();
  value_bytes_ = static_cast<uint32_t>(value_bytes);
  larder_room* room = nullptr;
  const uint32_t status = engine_.reserve_room(&engine_, value_bytes_, &room);
  if (status != LARDER_OK) return status;
  room_ = room;
  span_ = span_filled_bytes_ = 0;
  return LARDER_OK;
}

void Room::release() {
  if (room_ != nullptr) engine_.release_room(&engine_, std::exchange(room_, nullptr));
}

void Room::fill(std::string_view bytes) {
  for (size_t done = 0; done < bytes.size();) {
    const larder_span& span = room_->spans[span_];
    const size_t copied =
        bytes.copy(span.data + span_filled_bytes_, span.bytes - span_filled_bytes_, done);
    done += copied;
    span_filled_bytes_ += copied;
    if (span_filled_bytes_ == span.bytes) {
      ++span_;
      span_filled_bytes_ = 0;
    }
  }
}

}  // namespace larder::host
