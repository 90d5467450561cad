#include "memory/store.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <bit>
#include <cstdio>

#include "memory/eviction/miniature.hpp"
#include "memory/look_ahead.hpp"

namespace larder::memory {
namespace {

// Enough that workers seldom meet, and few enough that their part-filled blocks cost little.
unsigned shard_bits_for(const larder_host& host) {
  constexpr uint64_t kLeastShardBytes = 8 << 20;
  constexpr uint64_t kShardsPerWorker = 8;
  const uint64_t wanted =
      host.worker_threads > 1 ? std::bit_ceil(kShardsPerWorker * host.worker_threads) : 1;
  const uint64_t shards = std::clamp<uint64_t>(host.memory_bytes / kLeastShardBytes, 1, wanted);
  return static_cast<unsigned>(std::bit_width(shards) - 1);
}

bool address_space_is_free() {
  rlimit limit{};
  getrlimit(RLIMIT_AS, &limit);
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> policy(
      std::fopen("/proc/sys/vm/overcommit_memory", "re"), std::fclose);
  constexpr char kNeverOvercommit = '2';
  return limit.rlim_cur == RLIM_INFINITY &&
         (!policy || std::fgetc(policy.get()) != kNeverOvercommit);
}

// Room for cache_memlimit to grow into, where reserving it costs nothing.
uint64_t capacity_for(const larder_host& host) {
  if (host.memory_bytes > kMaxArenaBytes) throw std::runtime_error("it holds at most 1 TiB");
  const auto physical = static_cast<uint64_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
  return std::clamp(address_space_is_free() ? physical : 0, host.memory_bytes, kMaxArenaBytes);
}

// The samples of keys lie outside the arena: the policy's, and the miniatures that the server runs
// for sizing, of which about four are full. A small cache cannot pay for them.
uint64_t arena_bytes_in(uint64_t limit_bytes) {
  constexpr uint64_t kMostExemptBytes = 32 << 20;
  if (limit_bytes <= kMostExemptBytes) return limit_bytes;
  return limit_bytes - Sample::bytes_for(limit_bytes) - 4 * Miniature::kBytes;
}

}  // namespace

Store::Store(const larder_host& host, Compressor::Mode compression, std::vector<Reserve> reserves)
    : commons_{host, Arena(arena_bytes_in(host.memory_bytes), capacity_for(host)),
               shard_bits_for(host), Reserves(std::move(reserves))},
      shards_(commons_),
      reclaimer_(commons_, shards_),
      compressor_(commons_, shards_, reclaimer_, compression) {}

[[gnu::flatten]] void Store::foresee(std::span<const larder_key> keys) const {
  for (LookAhead look_ahead(commons_, shards_); !keys.empty();) {
    keys = keys.subspan(look_ahead.at(keys).size());
  }
}

[[gnu::flatten]] void Store::execute(Batch batch, size_t first) {
  reclaimer_.keep_policy_current();
  LookAhead look_ahead(commons_, shards_);
  const std::span<larder_op* const> ops = batch.ops();
  for (auto next = ops.begin() + first; next != ops.end();) {
    const auto leads = look_ahead.at(std::span(next, ops.end()));
    Visit visit(Time::of(batch));
    for (const LookAhead::Lead& lead : leads) {
      if (batch.full()) return;
      larder_op& op = **next++;
      if (op.kind == LARDER_OP_GET) {
        visit.enter(*lead.shard).get(batch, op, lead.hash, lead.sighting, visit.time);
      } else if (op.kind == LARDER_OP_PUT && op.room == nullptr) {
        visit.enter(*lead.shard).try_small_put(op, lead.hash, lead.sighting, visit.time);
      }
      if (op.status != LARDER_OK && op.status != LARDER_NOT_FOUND) [[unlikely]] {
        see_through(batch, op, lead.hash, visit);
        if (op.status >= LARDER_WAIT) return;
      }
    }
  }
}

// For an operation that has not run, or has got only part of the way.
void Store::see_through(Batch batch, larder_op& op, uint64_t hash, Visit& visit) {
  if (op.status > LARDER_WAIT) finish_get(batch, op, hash, visit);
  while (op.status == LARDER_NOT_RUN) {
    run(batch, op, hash, visit);
    if (op.status > LARDER_WAIT) finish_get(batch, op, hash, visit);
  }
}

template <typename Attempt>
void Store::retry_with_room(larder_op& op, uint64_t hash, Visit& visit, Attempt attempt) {
  const size_t shard = shards_.number_of(hash);
  Effort effort;
  while (true) {
    attempt(visit.enter(shards_[shard]));
    if (op.status != LARDER_NOT_RUN &&
        (op.status != LARDER_NO_SPACE || op.kind == LARDER_OP_TOUCH)) {
      return;
    }
    visit.leave();
    // A write that the ration has refused is helped only by items that have expired.
    const bool is_rationed = std::exchange(op.status, LARDER_NOT_RUN) == LARDER_NO_SPACE;
    if (is_rationed ? !reclaimer_.free_stale(shard, visit.time, effort)
                    : !reclaimer_.reclaim(shard, visit.time, effort) && !commons_.ration.impose()) {
      break;
    }
  }
  op.status =
      reclaimer_.shortage(effort.must_wait || commons_.pins.loans + commons_.pins.rooms != 0);
}

void Store::run(Batch batch, larder_op& op, uint64_t hash, Visit& visit) {
  const Time& time = visit.time;
  switch (op.kind) {
    case LARDER_OP_GET:
      return visit.enter(shards_.of(hash)).get(batch, op, hash, {}, time);
    case LARDER_OP_TOUCH:
      return retry_with_room(op, hash, visit,
                             [&](Shard& shard) { shard.touch(batch, op, hash, time); });
    case LARDER_OP_PUT:
      return put(op, hash, visit, nullptr);
    case LARDER_OP_REMOVE:
      return visit.enter(shards_.of(hash)).remove(op, hash, time);
    case LARDER_OP_INCREMENT:
    case LARDER_OP_DECREMENT:
      return retry_with_room(op, hash, visit, [&](Shard& shard) { shard.count(op, hash, time); });
    case LARDER_OP_RELABEL:
      return retry_with_room(op, hash, visit, [&](Shard& shard) { shard.relabel(op, hash, time); });
    default:
      break;
  }
  visit.leave();
  op.status = LARDER_OK;
  if (op.kind == LARDER_OP_FLUSH) return flush(op.item.expires_at, time.now);
  if (commons_.lower != nullptr && (op.kind == LARDER_OP_SCAN || op.kind == LARDER_OP_STATS)) {
    op.status = Lower::kIsBelow;
    return;
  }
  if (op.kind == LARDER_OP_SCAN) return scan(batch, op);
  if (op.kind == LARDER_OP_STATS) return report(batch, op);
  if (op.kind == LARDER_OP_RESIZE) return resize(op);
  op.status = LARDER_UNSUPPORTED;
}

// A large value is expanded into blocks, so that it counts toward the limit while it is sent. Once
// slow readers hold many, the item becomes raw instead, and they share its one copy. Leaves the
// operation LARDER_NOT_RUN if the item has changed meanwhile.
void Store::finish_get(Batch batch, larder_op& op, uint64_t hash, Visit& visit) {
  visit.leave();
  if (op.status == Lower::kIsBelow) return commons_.lower->finish(batch, op, hash);
  const bool is_large = op.result.value_bytes >= Blob::kLeastValueBytes;
  const bool is_crowded = commons_.pins.loans > commons_.arena.limit_blocks() / 16;
  Room room(commons_.arena, commons_.pins, op.result.value_bytes, false);
  const uint32_t found = is_large ? reclaimer_.fill(room, visit.time) : uint32_t{LARDER_OK};
  const bool has_room = found == LARDER_OK;
  bool makes_raw = has_room && (op.status == Packer::kIsToBecomeRaw || is_crowded);
  op.status = found == LARDER_WAIT ? LARDER_WAIT : LARDER_NOT_RUN;
  for (Effort effort; op.status == LARDER_NOT_RUN;) {
    Shard& shard = visit.enter(shards_.of(hash));
    op.status = shard.packer().finish_get(batch, op, hash, has_room ? &room : nullptr, makes_raw);
    visit.leave();
    if (op.status == LARDER_NOT_RUN)
      makes_raw = reclaimer_.reclaim(shards_.number_of(hash), visit.time, effort);
  }
  if (op.status == Packer::kHasChanged) op.status = LARDER_NOT_RUN;
}

void Store::restore(larder_op& op, Time time, const Layout& layout) {
  Visit visit(time);
  put(op, commons_.hasher(key_of(op)), visit, &layout);
}

void Store::put(larder_op& op, uint64_t hash, Visit& visit, const Layout* layout) {
  auto* room = static_cast<Room*>(op.room);
  const char* front = room != nullptr ? room->front() : op.value;
  std::unique_ptr<Room> own_room;
  const size_t bytes = layout != nullptr && layout->compression.bytes != 0
                           ? layout->compression.bytes
                           : op.item.value_bytes;
  if (const size_t blob_bytes = Blob::share_of(bytes); blob_bytes != 0 && !room) {
    // A write that is bound to fail must evict nothing.
    if (op.condition != LARDER_ALWAYS &&
        !visit.enter(shards_.of(hash)).would_put(op, hash, visit.time))
      return;
    visit.leave();  // the long copy holds no lock
    own_room = std::make_unique<Room>(commons_.arena, commons_.pins, bytes, false);
    room = own_room.get();
    if (const uint32_t status = reclaimer_.fill(*room, visit.time); status != LARDER_OK) {
      op.status = status;
    } else {
      room->blob()->fill({op.value + bytes - blob_bytes, blob_bytes});
    }
  }
  if (op.status == LARDER_NOT_RUN) {
    retry_with_room(op, hash, visit,
                    [&](Shard& shard) { shard.put(op, hash, visit.time, front, room, layout); });
  }
  // As in memcached: the client meant to replace the old value, so it must not be served any more.
  if (op.status == LARDER_NO_SPACE && op.condition == LARDER_ALWAYS) {
    larder_op removal{.kind = LARDER_OP_REMOVE, .key_bytes = op.key_bytes, .key = op.key};
    visit.enter(shards_.of(hash)).remove(removal, hash, visit.time);
    if (removal.status == Lower::kIsBelow) commons_.lower->forget(op, hash);
  }
}

uint32_t Store::reserve_room(size_t value_bytes, Time time, std::unique_ptr<Room>& room) {
  auto fresh = std::make_unique<Room>(commons_.arena, commons_.pins, value_bytes, true);
  const uint32_t status = reclaimer_.fill(*fresh, time);
  if (status != LARDER_OK) return status;
  fresh->lay_out();
  room = std::move(fresh);
  return LARDER_OK;
}

void Store::flush(int64_t due_at, int64_t now) {
  Visit visit({.now = now});
  for (const auto& shard : shards_) visit.enter(*shard).flush(due_at, now);
}

// The cursor is the hash to go on from. Hash order survives every change to the index.
void Store::scan(Batch batch, larder_op& op) {
  constexpr uint64_t kMaxKeysPerStep = 4096;
  const uint64_t first = op.key_bytes == sizeof(uint64_t) ? load<uint64_t>(op.key) : 0;
  Visit visit(Time::of(batch));
  const Items& items = visit.enter(shards_.of(first)).items();
  const size_t count = std::min(op.amount, kMaxKeysPerStep);
  Keys::Buffer buffer{};
  const uint64_t next = items.index().scan(first, count, [&](Record record) {
    const larder_item item = record.describe(visit.time);
    if (larder_is_expired(item.expires_at, batch.now()) != 0) return;
    batch.emit_key(items.keys().of(record, buffer), item);
  });
  const std::string_view cursor(reinterpret_cast<const char*>(&next), next != 0 ? sizeof next : 0);
  if (!batch.copy_value(op, cursor)) op.status = LARDER_NO_SPACE;
}

void Store::resize(larder_op& op) {
  constexpr size_t kLeastBlocksPerShard = 16;
  const size_t blocks = Arena::blocks_in(arena_bytes_in(op.amount));
  const bool fits = commons_.may_evict() || blocks >= commons_.arena.used_blocks();
  if (!fits || !commons_.reserves.fit_in(op.amount) || blocks > commons_.arena.capacity_blocks() ||
      blocks < kLeastBlocksPerShard * shards_.size()) {
    op.status = LARDER_NO_SPACE;
  } else {
    commons_.arena.set_limit(blocks);
    commons_.policy.resize(op.amount);
    commons_.ration.lift();
  }
}

}  // namespace larder::memory
