// A block is freed by dropping some of a segment's items and copying the rest. So a segment is
// judged by its least dense quarter, and at most three bytes are copied for each one freed.
#include "memory/eviction/evictor.hpp"

#include "memory/items/window.hpp"

namespace larder::memory {
namespace {

// Densities are compared by level, of which eight make a doubling.
unsigned level_of(float density) {
  return std::bit_cast<uint32_t>(density) >> 20;
}

// Those that are this near count as equal: the estimates are no finer, and it saves copying.
constexpr unsigned kNearLevels = 3;

// How much of a segment is freed at a time.
size_t share_for(Haste haste) {
  if (haste == Haste::kNone) return kBlockBytes / 4;
  return haste == Haste::kSome ? kBlockBytes / 2 : kBlockBytes;
}

}  // namespace

// The live items of one segment, in their order.
class Evictor::Ranking {
 public:
  struct Item {
    Record record() const { return Record(address); }

    char* address;
    uint32_t held_bytes;
    uint32_t level;
  };

  void add(Record record, float density) {
    items_[count_++] = {record.address(), static_cast<uint32_t>(record.held_bytes()),
                        level_of(density)};
  }
  std::span<Item> items() { return std::span(items_).first(count_); }
  void keep_first(size_t count) { count_ = count; }

  // The item at which the least dense add up to `bytes`, or else the densest. There must be one.
  const Item& at_bytes(size_t bytes) {
    const unsigned least = std::ranges::min(items(), {}, &Item::level).level;
    std::array<size_t, 256> bytes_by_level{};
    const auto step_of = [&](const Item& item) { return std::min(item.level - least, 255U); };
    for (const Item& item : items()) bytes_by_level[step_of(item)] += item.held_bytes;
    unsigned found = 0;
    for (size_t step = 0, sum = 0; step < bytes_by_level.size() && sum < bytes; ++step) {
      sum += bytes_by_level[step];
      if (bytes_by_level[step] != 0) found = static_cast<unsigned>(step);
    }
    return *std::ranges::find(items(), found, step_of);
  }

 private:
  std::array<Item, kBlockBytes / Record::kLeastBytes> items_;
  size_t count_ = 0;
};

bool Evictor::judge(const Candidates::Choice& choice, Time time, Effort& effort) {
  Log& log = items_.log();
  if (log.free_discarded() || !commons_.candidates.is_segment_of(choice.shard, choice.block)) {
    return false;
  }
  Segment& segment = commons_.segments[choice.block];
  const Haste haste = effort.haste();
  const size_t share = share_for(haste);
  ++events_.segments_judged;
  Ranking ranking;  // NOLINT: filled by `rank`
  rank(segment, haste, time, ranking);
  effort.add_walked(2 * ranking.items().size());
  const uint64_t count = items_.holdings().items.get();
  log.pin(segment);
  bool is_spread = false;
  if (!ranking.items().empty()) {
    const Ranking::Item& last = ranking.at_bytes(share);
    const unsigned level = last.level;
    is_spread = last.record().is_spread();
    if (haste != Haste::kNone || level <= level_of(choice.rival_density) + kNearLevels) {
      evict_up_to(level + (segment.has_blobs ? 0 : kNearLevels), segment, ranking, time);
    }
  }
  if (segment.dead_bytes == segment.used_bytes) {
    log.close(segment);
  } else if (segment.dead_bytes >= share_for(Haste::kNone) && !log.is_open(segment)) {
    items_.evacuate(segment, time, effort);
  } else if (ranking.items().empty()) {
    commons_.candidates.set(choice.block, {}, 0);
  } else {
    const Record record = ranking.at_bytes(share).record();
    const bool is_lent = record.blob() != nullptr && record.blob()->is_lent();
    commons_.candidates.set(
        choice.block, is_lent ? Mark{History::kHitOften, commons_.policy.now()} : record.mark(),
        record.item_bytes());
  }
  log.unpin();
  const bool has_evicted = items_.holdings().items.get() != count;
  // A spread value leaves holes in other segments too, which no candidate stands for.
  if (has_evicted && is_spread && haste == Haste::kNone) items_.compact(1, time, effort);
  // A key for each item, and up to three where that takes under a hundredth of the memory.
  ghost_.aim_for(std::clamp(items_.holdings().bytes.get() / 200, count, 3 * count));
  return has_evicted;
}

[[gnu::flatten]] void Evictor::rank(const Segment& segment, Haste haste, Time time,
                                    Ranking& ranking) const {
  const Policy& policy = commons_.policy;
  items_.log().for_each_live(segment, [&](Record record) {
    if (record.is_chunk()) return;
    // One that is being sent is in use, and dropping it would free nothing yet.
    const bool is_spared =
        record.blob() != nullptr && record.blob()->is_lent() && haste != Haste::kBlind;
    ranking.add(record, is_spared ? std::numeric_limits<float>::max()
                        : record.is_expired(time)
                            ? 0
                            : policy.density(record.mark(), record.item_bytes()));
  });
}

// A few small records can stand for large values, so it stops once it has freed two blocks of
// those.
[[gnu::flatten]] void Evictor::evict_up_to(unsigned level, const Segment& segment, Ranking& ranking,
                                           Time time) {
  const unsigned reserve = reserve_of(segment.stream);
  const Index& index = items_.index();
  size_t kept = 0;
  Window doomed([&](Record record, uint64_t hash) {
    if (record.is_expired(time)) return items_.expire(hash, index.find(hash, record));
    if (commons_.reserves.protects(reserve)) return;
    if (reserve != 0) commons_.reserves.note_eviction(reserve);
    evict(hash, index.find(hash, record), time);
  });
  items_.log().backlog().note_eviction_from(segment);
  level = std::min(level, level_of(std::numeric_limits<float>::max()) - 1);
  size_t freed_bytes = 0;
  for (const Ranking::Item& item : ranking.items()) {
    if (item.level > level || freed_bytes >= 2 * kBlockBytes) continue;
    freed_bytes += item.held_bytes;
    const uint64_t hash = items_.keys().hash_of(item.record());
    doomed.add(item.record(), hash, index.home_of(hash), ghost_.address_of(hash));
  }
  doomed.drain();
  for (const Ranking::Item& item : ranking.items()) {
    if (!item.record().is_dead()) ranking.items()[kept++] = item;
  }
  ranking.keep_first(kept);
}

void Evictor::evict(uint64_t hash, const Items::Entry& entry, Time time) {
  const Record record = entry.record;
  const Mark mark = record.mark();
  if (mark.history != History::kWritten) ghost_.remember(hash, mark.history);
  items_.note_evicted(record.item_bytes());
  Keys::Buffer buffer;  // NOLINT: filled by `of`
  const std::string_view key = items_.keys().of(record, buffer);
  if (commons_.lower != nullptr && commons_.lower->take(hash, key, record, time)) {
    return items_.erase(hash, entry);
  }
  const larder_item item = record.describe(time);
  ++events_.evictions;
  if (!record.was_fetched()) ++events_.evicted_unfetched;
  const bool is_young = age_of(mark.stamp, commons_.policy.now()) < Policy::kLeastAge;
  if (is_young && mark.history > History::kFilled) ++events_.evicted_active;
  if (item.expires_at != 0) ++events_.evicted_nonzero;
  events_.evicted_time = std::max<int64_t>(time.now - item.accessed_at, 0);
  commons_.host.evicted(&commons_.host, key.data(), key.size(), &item);
  items_.erase(hash, entry);
}

}  // namespace larder::memory
