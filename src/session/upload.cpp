#include "session/upload.hpp"

#include "net/limits.hpp"

namespace larder::session {

uint32_t Upload::begin(const protocol::AwaitedValue& value, std::string_view input,
                       protocol::Refusal refusal) {
  auto store = std::make_unique<Store>(engine_, budget_);
  if (refusal == protocol::Refusal::kNone) {
    const uint32_t status = store->room.reserve(value.bytes);
    if (status != LARDER_OK) return status;
  }
  store->value = value;
  store->refusal = refusal;
  store->missing_value_bytes = value.bytes;
  store->head = input.substr(0, value.head_bytes);
  store_ = std::move(store);
  return LARDER_OK;
}

net::Step Upload::receive(std::string_view input) {
  Store& store = *store_;
  const std::string_view part = input.substr(0, store.missing_value_bytes);
  if (store.room.is_held()) store.room.fill(part);
  store.missing_value_bytes -= part.size();
  const std::string_view tail =
      input.substr(part.size(), store.value.tail_bytes - store.tail.size());
  store.tail += tail;
  return {is_whole() ? net::Step::Next::kAgain : net::Step::Next::kRead, part.size() + tail.size(),
          std::min(missing_bytes(), net::kSharedBufferBytes)};
}

void Upload::parse(const protocol::Parser& parser, protocol::RequestBatch& batch) const {
  parser.parse_detached(store_->head, store_->value.bytes, store_->tail, batch);
  protocol::Request& request = batch.back();
  request.refusal = store_->refusal;
  if (store_->buffer.empty()) return;
  request.value = store_->buffer;
  request.detached_bytes = 0;
}

void Upload::give_room_back() {
  Store& store = *store_;
  if (!store.room.is_held() || !store.charge.try_raise_to(store.value.bytes)) return;
  store.buffer.reserve(store.value.bytes);
  store.room.for_each_piece([&](std::string_view piece) { store.buffer += piece; });
  store.room.release();
}

}  // namespace larder::session
