#include "memory/store_engine.hpp"

namespace larder::memory {

StoreEngine::StoreEngine(const larder_host& server, std::string engine_name,
                         std::string engine_description, Compressor::Mode compression,
                         std::vector<Reserve> reserves, uint64_t first_cas)
    : Engine(server, std::move(engine_name), std::move(engine_description),
             {LARDER_OP_INCREMENT, LARDER_OP_DECREMENT, LARDER_OP_TOUCH, LARDER_OP_FLUSH,
              LARDER_OP_SCAN, LARDER_OP_STATS, LARDER_OP_RESIZE, LARDER_OP_RELABEL}),
      store_(server, compression, std::move(reserves)) {
  if (first_cas != 0) {
    for (const auto& shard : store_.shards()) shard->skip_cas_past(first_cas);
  }
  reserve_room = [](larder_engine* self, uint32_t bytes, larder_room** room) noexcept {
    return static_cast<StoreEngine*>(self)->reserve(bytes, *room);
  };
  release_room = [](larder_engine*, larder_room* room) noexcept {
    delete static_cast<Room*>(room);
  };
  foresee = [](larder_engine* self, const larder_key* keys, size_t count) noexcept {
    static_cast<StoreEngine*>(self)->store_.foresee({keys, count});
  };
}

// It works in short bursts, since a worker may be waiting for this core or this shard.
std::chrono::microseconds StoreEngine::tidy() {
  using namespace std::chrono_literals;
  const auto deadline = std::chrono::steady_clock::now() + 25us;
  Arena& arena = store_.commons().arena;
  const auto repay = [&] {  // what was taken on credit
    Effort effort;
    return arena.used_blocks() > arena.limit_blocks() &&
           (store_.reclaimer().reclaim(0, Time::of(host()), effort) || effort.must_wait);
  };
  while (store_.reclaimer().tidy(Time::of(host())) || repay()) {
    if (std::chrono::steady_clock::now() >= deadline) return 100us;
  }
  return arena.prepare_ahead() ? 20ms : 200ms;
}

uint32_t StoreEngine::reserve(uint32_t value_bytes, larder_room*& granted) {
  try {
    std::unique_ptr<Room> room;
    const uint32_t status = store_.reserve_room(value_bytes, Time::of(host()), room);
    granted = room.release();
    return status;
  } catch (const std::bad_alloc&) {
    return LARDER_NO_SPACE;
  }
}

}  // namespace larder::memory
