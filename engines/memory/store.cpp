#include "memory/store.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <bit>
#include <cstdio>

#include "memory/prefetch.hpp"

namespace larder::memory {
namespace {

// Without evictions, a block may take any number of compactions. This bounds the wait for one.
constexpr unsigned kMaxReclaimSteps = 1024;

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

}  // namespace

// Holds one shard's lock at a time, and keeps it for as long as operations stay in that shard.
class Store::Visit {
 public:
  explicit Visit(int64_t now) : now_(now) {}
  Visit(const Visit&) = delete;
  Visit& operator=(const Visit&) = delete;
  ~Visit() { leave(); }

  Shard& enter(Shard& shard) {
    if (&shard == held_) return shard;
    leave();
    shard.lock();
    held_ = &shard;
    shard.catch_up(now_);
    return shard;
  }

  void leave() {
    if (held_ != nullptr) std::exchange(held_, nullptr)->unlock();
  }

 private:
  const int64_t now_;
  Shard* held_ = nullptr;
};

Store::Store(const larder_host& host)
    : commons_{host, Arena(host.memory_bytes, capacity_for(host)), shard_bits_for(host)} {
  for (size_t number = 0; number < size_t{1} << commons_.shard_bits; ++number) {
    shards_.push_back(std::make_unique<Shard>(commons_, number));
  }
}

void Store::execute(Batch batch) {
  std::array<uint64_t, kPrefetchGroup> hashes;  // NOLINT: filled by prefetch
  for (std::span<larder_op* const> ops = batch.ops(); !ops.empty();) {
    const auto group = ops.first(std::min(ops.size(), kPrefetchGroup));
    ops = ops.subspan(group.size());
    prefetch(group, hashes.data());
    Visit visit(batch.now());
    for (size_t i = 0; i < group.size(); ++i) {
      if (batch.full()) return;
      run(batch, *group[i], hashes[i], visit);
    }
  }
}

// Hashes the keys, fetches their buckets, and then their items. Takes no lock.
void Store::prefetch(std::span<larder_op* const> ops, uint64_t* hashes) const {
  std::array<const void*, kPrefetchGroup> addresses;  // NOLINT: filled below
  for (size_t i = 0; i < ops.size(); ++i) {
    hashes[i] = commons_.hasher(key_of(*ops[i]));
    addresses[i] = shards_[shard_number(hashes[i])]->index().home_of(hashes[i]);
  }
  prefetch_all({addresses.data(), ops.size()});
  for (size_t i = 0; i < ops.size(); ++i) {
    const Index& index = shards_[shard_number(hashes[i])]->index();
    addresses[i] = index.guess_record(hashes[i], static_cast<const Bucket*>(addresses[i]));
  }
  prefetch_all({addresses.data(), ops.size()}, shards_[shard_number(hashes[0])]->lines_per_item());
}

template <typename Attempt>
void Store::retry_with_room(larder_op& op, uint64_t hash, int64_t now, Visit& visit,
                            Attempt attempt) {
  Effort effort;
  for (unsigned steps = 0;; ++steps) {
    attempt(visit.enter(*shards_[shard_number(hash)]));
    if (op.status != LARDER_NOT_RUN) return;
    visit.leave();
    if (steps == kMaxReclaimSteps || !reclaim(shard_number(hash), now, effort)) break;
  }
  op.status = LARDER_NO_SPACE;
}

inline void Store::run(Batch batch, larder_op& op, uint64_t hash, Visit& visit) {
  const int64_t now = batch.now();
  switch (op.kind) {
    case LARDER_OP_GET:
    case LARDER_OP_TOUCH:
      return retry_with_room(op, hash, now, visit,
                             [&](Shard& shard) { shard.get(batch, op, hash); });
    case LARDER_OP_PUT:
      return put(op, hash, now, visit);
    case LARDER_OP_REMOVE:
      return visit.enter(*shards_[shard_number(hash)]).remove(op, hash, now);
    case LARDER_OP_INCREMENT:
    case LARDER_OP_DECREMENT:
      return retry_with_room(op, hash, now, visit,
                             [&](Shard& shard) { shard.count(op, hash, now); });
    default:
      break;
  }
  visit.leave();
  op.status = LARDER_OK;
  if (op.kind == LARDER_OP_FLUSH) return flush(op.item.expires_at, now);
  if (op.kind == LARDER_OP_SCAN) return scan(batch, op);
  if (op.kind == LARDER_OP_STATS) return report(batch, op);
  if (op.kind == LARDER_OP_RESIZE) return resize(op);
  op.status = LARDER_UNSUPPORTED;
}

void Store::put(larder_op& op, int64_t now) {
  Visit visit(now);
  put(op, commons_.hasher(key_of(op)), now, visit);
}

void Store::put(larder_op& op, uint64_t hash, int64_t now, Visit& visit) {
  std::unique_ptr<Blob> blob;
  if (const size_t blob_bytes = Blob::share_of(op.item.value_bytes); blob_bytes != 0) {
    visit.leave();  // the long copy holds no lock
    blob =
        make_blob(value_of(op).substr(op.item.value_bytes - blob_bytes), shard_number(hash), now);
    if (!blob) op.status = LARDER_NO_SPACE;
  }
  if (op.status == LARDER_NOT_RUN) {
    retry_with_room(op, hash, now, visit, [&](Shard& shard) { shard.put(op, hash, now, blob); });
  }
  // As in memcached: the client meant to replace the old value, so it must not be served any more.
  if (op.status == LARDER_NO_SPACE && op.condition == LARDER_ALWAYS) {
    larder_op removal{.kind = LARDER_OP_REMOVE, .key_bytes = op.key_bytes, .key = op.key};
    visit.enter(*shards_[shard_number(hash)]).remove(removal, hash, now);
  }
}

std::unique_ptr<Blob> Store::make_blob(std::string_view content, size_t near_shard, int64_t now) {
  auto blob = std::make_unique<Blob>(commons_.arena, content.size());
  Effort effort;
  for (unsigned steps = 0; blob->lacks_blocks(); ++steps) {
    if (const std::optional<Block> block = commons_.arena.take()) {
      blob->add(*block);
      effort = {};
      steps = 0;
    } else if (steps == kMaxReclaimSteps || !reclaim(near_shard, now, effort)) {
      return nullptr;
    }
  }
  blob->fill(content);
  return blob;
}

// A shard usually pays for its own writes. Each time it looks at one other, which pays instead if
// it has garbage or has grown larger, so memory stays evenly spread without any shared state.
bool Store::reclaim(size_t near_shard, int64_t now, Effort& effort) {
  thread_local size_t turn = 0;
  Shard& own = *shards_[near_shard];
  Shard& other = *shards_[++turn % shards_.size()];
  Visit visit(now);
  const bool is_larger = other.held_blocks() > own.held_blocks() + own.held_blocks() / 64 + 1;
  const bool other_pays =
      !visit.enter(own).has_garbage(now) && (is_larger || visit.enter(other).has_garbage(now));
  if (visit.enter(other_pays ? other : own).reclaim(now, effort)) return true;
  return std::ranges::any_of(
      shards_, [&](const auto& shard) { return visit.enter(*shard).reclaim(now, effort); });
}

void Store::flush(int64_t time, int64_t now) {
  Visit visit(now);
  for (const auto& shard : shards_) visit.enter(*shard).flush(time, now);
}

bool Store::tidy(int64_t now) {
  bool worked = false;
  for (size_t number = 0; number < shards_.size(); ++number) {
    worked |= Visit(now).enter(*shards_[number]).tidy(now);
    Effort effort;
    if (commons_.arena.is_over_limit()) worked |= reclaim(number, now, effort);
    worked |= commons_.arena.trim();
  }
  return worked;
}

// The cursor is the hash to go on from. Hash order survives every change to the index.
void Store::scan(Batch batch, larder_op& op) {
  constexpr uint64_t kMaxKeysPerStep = 4096;
  const uint64_t first = op.key_bytes == sizeof(uint64_t) ? load<uint64_t>(op.key) : 0;
  Visit visit(batch.now());
  const Index& index = visit.enter(*shards_[shard_number(first)]).index();
  const uint64_t next = index.scan(first, std::min(op.amount, kMaxKeysPerStep), [&](Record record) {
    const larder_item item = record.describe(batch.now());
    if (larder_is_expired(item.expires_at, batch.now()) == 0) batch.emit_key(record.key(), item);
  });
  const std::string_view cursor(reinterpret_cast<const char*>(&next), next != 0 ? sizeof next : 0);
  if (!batch.copy_value(op, cursor)) op.status = LARDER_NO_SPACE;
}

void Store::resize(larder_op& op) {
  constexpr size_t kLeastBlocksPerShard = 16;
  const size_t blocks = Arena::blocks_in(op.amount);
  const bool fits = commons_.host.may_evict != 0 || blocks >= commons_.arena.used_blocks();
  if (!fits || blocks > commons_.arena.capacity_blocks() ||
      blocks < kLeastBlocksPerShard * shards_.size()) {
    op.status = LARDER_NO_SPACE;
  } else {
    commons_.arena.set_limit(blocks);
  }
}

}  // namespace larder::memory
