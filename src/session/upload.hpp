#pragma once

#include <string>
#include <string_view>

#include "host/room.hpp"
#include "net/handler.hpp"
#include "protocol/parser.hpp"

namespace larder::session {

// A store whose value takes no buffer while it arrives. It goes into the engine's memory, or
// nowhere if the store is known to fail.
class Upload {
 public:
  Upload(host::Engine& engine, BufferBudget& budget) : engine_(engine), budget_(budget) {}

  bool suits(const protocol::AwaitedValue& value) const {
    return engine_.has_rooms_for(value.bytes);
  }

  // `input` starts with the store. Returns the engine's status; on LARDER_OK the head is consumed.
  uint32_t begin(const protocol::AwaitedValue& value, std::string_view input,
                 protocol::Refusal refusal);
  net::Step receive(std::string_view input);

  bool is_open() const { return store_ != nullptr; }
  // These two are for one that is open.
  bool is_whole() const { return missing_bytes() == 0; }
  bool holds_memory() const { return store_->refusal == protocol::Refusal::kNone; }

  // These three are for one that is whole.
  void parse(const protocol::Parser& parser, protocol::RequestBatch& batch) const;
  const host::Room& room() const { return store_->room; }
  // Moves the value to a buffer, if the budget allows. For a store that waits for the engine's
  // memory, since the room may be the very memory that it waits for.
  void give_room_back();

  void close() { store_.reset(); }

 private:
  struct Store {
    Store(host::Engine& engine, BufferBudget& budget) : room(engine), charge(budget) {}

    host::Room room;
    protocol::AwaitedValue value;
    protocol::Refusal refusal = protocol::Refusal::kNone;
    size_t missing_value_bytes = 0;
    std::string head;
    std::string tail;
    std::string buffer;  // has the value once the room is given back
    LargeCharge charge;
  };

  size_t missing_bytes() const {
    return store_->missing_value_bytes + store_->value.tail_bytes - store_->tail.size();
  }

  host::Engine& engine_;
  BufferBudget& budget_;
  std::unique_ptr<Store> store_;
};

}  // namespace larder::session
