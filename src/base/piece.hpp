#pragma once

#include <cstddef>
#include <string_view>
#include <utility>

namespace larder {

// Part of a value on its way from an engine to a socket.
struct Piece {
  const char* data = nullptr;
  size_t bytes = 0;
  // A piece on loan stays valid until it is released. Any other lies in its batch's scratch space,
  // and is valid only until the thread next runs a batch.
  bool on_loan = false;
  void (*on_release)(void*) = nullptr;
  void* context = nullptr;

  std::string_view view() const { return {data, bytes}; }

  void release() {
    if (on_release != nullptr) std::exchange(on_release, nullptr)(context);
  }
};

}  // namespace larder
