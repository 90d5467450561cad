#include "flash/cache.hpp"

namespace larder::flash {
namespace {

using namespace std::chrono_literals;

// ext_item_size counts memcached's header, which is so much longer than the memory's.
size_t least_item_bytes_for(const Settings& settings) {
  constexpr size_t kLongerHeaderBytes = 48;
  return settings.item_bytes - std::min(settings.item_bytes, kLongerHeaderBytes);
}

}  // namespace

Cache::Cache(const larder_host& server, const Settings& settings)
    : Engine(server, "flash", "the memory engine, which evicts to pages on a disk",
             {LARDER_OP_INCREMENT, LARDER_OP_DECREMENT, LARDER_OP_TOUCH, LARDER_OP_FLUSH,
              LARDER_OP_SCAN, LARDER_OP_STATS, LARDER_OP_RESIZE, LARDER_OP_RELABEL}),
      store_(server, memory::Compressor::Mode::kOff, settings.reserves),
      disk_(store_, settings.files),
      layer_(disk_, least_item_bytes_for(settings), settings.threads),
      annex_(disk_),
      cleaner_(disk_),
      writer_(disk_, settings.compresses) {
  layer_.reports_due_items = settings.item_age_s.has_value();
  store_.commons().lower = &layer_;
  store_.commons().policy.favour_below(layer_.least_item_bytes);
  if (settings.first_cas != 0) {
    for (const auto& shard : store_.shards()) shard->skip_cas_past(settings.first_cas);
  }
  if (!settings.snapshot.path.empty()) {
    snapshot_.emplace(settings.snapshot, &store_, server, &annex_);
    annex_.conclude();
  }
  disk_.pages.begin();
  if (settings.item_age_s) {
    ager_.emplace(disk_, *settings.item_age_s);
    aging_.emplace("larder-ager", [this] { return ager_->step(); });
  }
  janitor_.emplace("larder-janitor", [this] { return tidy(); });

  reserve_room = [](larder_engine* self, uint32_t bytes, larder_room** granted) noexcept {
    try {
      Cache& cache = *static_cast<Cache*>(self);
      std::unique_ptr<memory::Room> room;
      const uint32_t status = cache.store_.reserve_room(bytes, Time::of(cache.host()), room);
      *granted = room.release();
      return status;
    } catch (const std::bad_alloc&) {
      return uint32_t{LARDER_NO_SPACE};
    }
  };
  release_room = [](larder_engine*, larder_room* room) noexcept {
    delete static_cast<memory::Room*>(room);
  };
  foresee = [](larder_engine* self, const larder_key* keys, size_t count) noexcept {
    static_cast<Cache*>(self)->store_.foresee({keys, count});
  };
}

// As the memory engine's, and it pays back the blocks that the index has taken on credit.
kit::Duration Cache::tidy() {
  const kit::Time deadline = kit::steady_now() + 100us;
  disk_.charge();
  memory::Arena& arena = store_.commons().arena;
  for (memory::Effort effort;; effort = {}) {
    const Time time = Time::of(host());
    const bool is_in_debt = arena.used_blocks() > arena.limit_blocks();
    if (!store_.reclaimer().tidy(time) &&
        !(is_in_debt && store_.reclaimer().reclaim(0, time, effort))) {
      return effort.must_wait ? 2ms : arena.prepare_ahead() ? 20ms : 200ms;
    }
    if (kit::steady_now() >= deadline) return 400us;
  }
}

}  // namespace larder::flash
