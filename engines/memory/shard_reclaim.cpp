// How a shard frees blocks: first what is flushed or expired, then dead space, and last by
// evicting.
//
// Eviction is S3-FIFO. Probation gets a tenth of the memory, and an item that leaves it unread is
// dropped and remembered in the ghost. The main queue goes round: an item at its end pays one hit
// for another lap, or is dropped.
#include <span>

#include "memory/prefetch.hpp"
#include "memory/shard.hpp"

namespace larder::memory {
namespace {

constexpr size_t kProbationShare = 10;
// Emptying a segment that is over a quarter dead copies at most three bytes for each one freed.
constexpr unsigned kDeadEighthsToCompact = 2;
constexpr unsigned kMaxSweepsPerBlock = 16;
// After each so many segments that freed nothing, an item needs one more hit to survive.
constexpr unsigned kEvacuationsPerHit = 32;
// A segment with mixed TTLs is swept again after this share of its age.
constexpr int64_t kResweepShare = 16;

// A group of records that are about to be looked up.
class Window {
 public:
  struct Entry {
    Record record;
    uint64_t hash;
  };

  bool full() const { return count_ == entries_.size(); }

  void add(Record record, uint64_t hash, const void* bucket, const void* ghost_queue) {
    addresses_[2 * count_] = bucket;
    addresses_[2 * count_ + 1] = ghost_queue != nullptr ? ghost_queue : bucket;
    entries_[count_++] = {record, hash};
  }

  std::span<const Entry> take() {
    prefetch_all({addresses_.data(), 2 * count_});
    return {entries_.data(), std::exchange(count_, 0)};
  }

 private:
  std::array<Entry, kPrefetchGroup> entries_;
  std::array<const void*, 2 * kPrefetchGroup> addresses_;
  size_t count_ = 0;
};

}  // namespace

bool Shard::has_garbage(int64_t now) const {
  return log_.has_discarded() || log_.due_for_sweep(now) != nullptr ||
         log_.emptiest(kDeadEighthsToCompact) != nullptr;
}

bool Shard::tidy(int64_t now) {
  if (log_.free_discarded()) return true;
  Segment* segment = log_.due_for_sweep(now);
  if (segment != nullptr) sweep(*segment, now);
  return segment != nullptr;
}

bool Shard::reclaim(int64_t now, Effort& effort) {
  const bool may_evict = commons_.host.may_evict != 0;
  if (log_.free_discarded()) return true;
  if ((effort.sweeps < kMaxSweepsPerBlock || !may_evict) && tidy(now)) {
    ++effort.sweeps;
    return true;
  }
  if (Segment* sparse = log_.emptiest(may_evict ? kDeadEighthsToCompact : 0)) {
    ++events_.segments_compacted;
    evacuate(*sparse, Fate::kCompact, 0, now);
    return true;
  }
  Segment* victim = may_evict ? choose_victim(effort) : nullptr;
  if (victim == nullptr) return false;
  evacuate(*victim, Fate::kJudge, 1 + effort.evacuations++ / kEvacuationsPerHit, now);
  ghost_.aim_for(item_count_);
  return true;
}

void Shard::sweep(Segment& segment, int64_t now) {
  int64_t first_expiry = INT64_MAX;
  int64_t last_expiry = 0;
  Window expired;
  const auto drop_expired = [&] {
    for (const auto& [record, hash] : expired.take()) expire(hash, index_.find(hash, record));
  };
  log_.pin(segment);
  log_.for_each_live(segment, [&](Record record) {
    const int64_t expires_at = record.is_chunk() ? 0 : record.expires_at();
    if (expires_at > now) {
      first_expiry = std::min(first_expiry, expires_at);
      last_expiry = std::max(last_expiry, expires_at);
    } else if (expires_at != 0) {
      const uint64_t hash = commons_.hasher(record.key());
      expired.add(record, hash, index_.home_of(hash), nullptr);
      if (expired.full()) drop_expired();
    }
  });
  drop_expired();
  const int64_t not_before = now + (now - segment.opened_at) / kResweepShare;
  log_.schedule_sweep(segment, std::min(std::max(not_before, first_expiry), last_expiry));
  log_.unpin();
  ++events_.segments_swept;
  publish_size();
}

Segment* Shard::choose_victim(const Effort& effort) const {
  const size_t probation = blocks_in(kProbation);
  const bool has_share = probation * kProbationShare > probation + blocks_in(kMain);
  const bool main_is_hot = probation > 0 && effort.evacuations >= kEvacuationsPerHit;
  return log_.oldest(has_share || main_is_hot ? kProbation : kMain);
}

// Moves or drops the segment's records from the front. It stops early once that has freed blocks
// elsewhere, since a few small records can stand for large values.
void Shard::evacuate(Segment& segment, Fate fate, unsigned least_hits, int64_t now) {
  log_.pin(segment);
  log_.seal(segment);
  char* const start = log_.start_of(segment);
  const size_t blocks_given = supply_.blocks_given();
  const auto is_done = [&] {
    return fate == Fate::kJudge && supply_.blocks_given() != blocks_given && supply_.has_reserve();
  };
  Window window;
  for (size_t at = segment.first_live; at < segment.used_bytes && !is_done();) {
    while (at < segment.used_bytes && !window.full()) {
      const Record record(start + at);
      at += record.bytes();
      if (record.is_dead()) continue;
      const uint64_t hash = record.is_chunk() ? 0 : commons_.hasher(record.key());
      window.add(record, hash, index_.home_of(hash),
                 fate == Fate::kJudge ? ghost_.address_of(hash) : nullptr);
    }
    for (const auto& [record, hash] : window.take()) {
      if (is_done()) break;
      segment.first_live = static_cast<uint16_t>(record.address() - start);
      // A chunk dies with its item, which may have been earlier in the window.
      if (!record.is_dead()) rehome(record, hash, fate, least_hits, now);
    }
  }
  log_.unpin();
  publish_size();
}

void Shard::rehome(Record record, uint64_t hash, Fate fate, unsigned least_hits, int64_t now) {
  const Queue from = log_.segment_of(record).queue;
  const Queue to = fate == Fate::kCompact ? from : kMain;
  if (record.is_chunk()) {
    record.copy_to(log_.append(to, record.bytes(), now));
    return log_.kill(record);
  }
  const Index::Entry entry = index_.find(hash, record);
  if (larder_is_expired(record.expires_at(), now) != 0) return expire(hash, entry);
  if (fate == Fate::kJudge) {
    if (record.hits() < least_hits) {
      if (from == kProbation) ghost_.remember(hash);
      return evict(hash, entry, now);
    }
    record.set_hits(record.hits() - 1);
    if (from == kProbation) ++events_.items_promoted;
  }
  const Record copy = record.copy_to(log_.append(to, record.bytes(), now));
  if (const Blob* blob = record.blob()) blob_blocks_[from] -= blob->block_count();
  settle(copy);
  index_.replace(entry, copy);
  log_.kill(record);
}

void Shard::evict(uint64_t hash, const Index::Entry& entry, int64_t now) {
  const Record record = entry.record;
  const larder_item item = record.describe(now);
  ++events_.evictions;
  if (!record.was_fetched()) ++events_.evicted_unfetched;
  if (record.hits() != 0) ++events_.evicted_active;
  if (item.expires_at != 0) ++events_.evicted_nonzero;
  last_evicted_idle_s_ = std::max<int64_t>(now - item.accessed_at, 0);
  commons_.host.evicted(&commons_.host, record.key().data(), record.key().size(), &item);
  erase(hash, entry);
}

void Shard::publish_size() {
  // Past this many, the hardware notices the stream by itself.
  constexpr size_t kMaxLines = 8;
  const size_t mean_bytes = item_bytes_ / std::max<size_t>(item_count_, 1);
  lines_per_item_.store(std::min(mean_bytes / 64 + 2, kMaxLines), std::memory_order_relaxed);
  held_blocks_.store(blocks_in(kProbation) + blocks_in(kMain), std::memory_order_relaxed);
}

}  // namespace larder::memory
