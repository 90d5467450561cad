#pragma once

#include <string_view>

#include "host/running_engine.hpp"

namespace larder::host {

// The host's hold on a larder_room, which it fills from front to back. Used by one thread.
class Room {
 public:
  explicit Room(Engine& engine) : engine_(engine.raw()) {}
  Room(const Room&) = delete;
  Room& operator=(const Room&) = delete;
  ~Room() { release(); }

  // For a size that the engine has rooms for. LARDER_OK, LARDER_WAIT or LARDER_NO_SPACE.
  uint32_t reserve(size_t value_bytes);
  void release();
  bool is_held() const { return room_ != nullptr; }

  // No more bytes than are missing.
  void fill(std::string_view bytes);

  // These two are for a room that is full.
  void put_in(larder_op& op) const {
    op.room = room_;
    op.value = "";
    op.item.value_bytes = value_bytes_;
  }
  template <typename Visit>
  void for_each_piece(Visit visit) const {
    for (size_t i = 0; i < room_->span_count; ++i) {
      visit(std::string_view(room_->spans[i].data, room_->spans[i].bytes));
    }
  }

 private:
  larder_engine& engine_;
  larder_room* room_ = nullptr;
  uint32_t value_bytes_ = 0;
  size_t span_ = 0;
  size_t span_filled_bytes_ = 0;
};

}  // namespace larder::host
