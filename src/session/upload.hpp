#pragma once

#include <string>
#include <string_view>

#include "host/room.hpp"
#include "net/handler.hpp"
#include "net/limits.hpp"
#include "protocol/parser.hpp"

namespace larder::session {

// A store whose value goes into the engine's memory as it arrives, and so takes no buffer.
class Upload {
 public:
  explicit Upload(host::Engine& engine) : room_(engine) {}

  bool suits(const protocol::AwaitedValue& value) const { return room_.suits(value.bytes); }

  // `input` starts with the store. Returns the engine's status; on LARDER_OK the head is consumed.
  uint32_t begin(const protocol::AwaitedValue& value, std::string_view input) {
    const uint32_t status = room_.reserve(value.bytes);
    if (status != LARDER_OK) return status;
    value_ = value;
    head_ = input.substr(0, value.head_bytes);
    tail_.clear();
    return LARDER_OK;
  }

  net::Step receive(std::string_view input) {
    const size_t filled = room_.fill(input);
    const std::string_view tail = input.substr(filled, value_.tail_bytes - tail_.size());
    tail_ += tail;
    return {is_whole() ? net::Step::Next::kAgain : net::Step::Next::kRead, filled + tail.size(),
            std::min(missing_bytes(), net::kSharedBufferBytes)};
  }

  bool is_open() const { return room_.is_held(); }
  bool is_whole() const { return missing_bytes() == 0; }

  // These two are for one that is whole.
  void parse(const protocol::Parser& parser, protocol::RequestBatch& batch) const {
    parser.parse_detached(head_, value_.bytes, tail_, batch);
  }
  const host::Room& room() const { return room_; }

  void close() { room_.release(); }

 private:
  size_t missing_bytes() const { return room_.missing_bytes() + value_.tail_bytes - tail_.size(); }

  host::Room room_;
  protocol::AwaitedValue value_;
  std::string head_;
  std::string tail_;
};

}  // namespace larder::session
