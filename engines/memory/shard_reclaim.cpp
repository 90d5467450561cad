// How a shard frees blocks: what is flushed or expired, dead space, and what the policy sentences.
//
// Eviction walks the segment at the front of a queue, and drops items where they lie. What is left
// goes to the back of the main queue, and is copied only if that frees enough. So passing over
// items that are in use costs little.
#include <span>

#include "memory/prefetch.hpp"
#include "memory/shard.hpp"

namespace larder::memory {
namespace {

// A segment with mixed TTLs is swept again after this share of its age.
constexpr int64_t kResweepShare = 16;

// Hands records to `act` in groups, once what it will look up for them has been prefetched.
template <typename Act>
class Window {
 public:
  explicit Window(Act act) : act_(act) {}

  void add(Record record, uint64_t hash, const void* bucket, const void* ghost_queue = nullptr) {
    addresses_[2 * count_] = bucket;
    addresses_[2 * count_ + 1] = ghost_queue != nullptr ? ghost_queue : bucket;
    entries_[count_++] = {record, hash};
    if (count_ == entries_.size()) drain();
  }

  void drain() {
    prefetch_all({addresses_.data(), 2 * count_});
    for (const auto& [record, hash] : std::span(entries_).first(std::exchange(count_, 0))) {
      act_(record, hash);
    }
  }

 private:
  struct Entry {
    Record record;
    uint64_t hash;
  };

  Act act_;
  std::array<Entry, kPrefetchGroup> entries_;
  std::array<const void*, 2 * kPrefetchGroup> addresses_;
  size_t count_ = 0;
};

}  // namespace

bool Shard::free_stale(Time time, Effort& effort) {
  if (log_.free_discarded()) return true;
  Segment* segment = log_.due_for_sweep(time.now);
  if (segment != nullptr) sweep(*segment, time, effort);
  return segment != nullptr;
}

void Shard::sweep(Segment& segment, Time time, Effort& effort) {
  int64_t first_expiry = INT64_MAX;
  int64_t last_expiry = 0;
  size_t walked = 0;
  Window expired([&](Record record, uint64_t hash) {
    effort.add_moved(1, 0);
    expire(hash, index_.find(hash, record));
  });
  log_.pin(segment);
  log_.for_each_live(segment, [&](Record record) {
    ++walked;
    const int64_t expires_at = record.is_chunk() ? 0 : record.expires_at(time);
    if (expires_at > time.now) {
      first_expiry = std::min(first_expiry, expires_at);
      last_expiry = std::max(last_expiry, expires_at);
    } else if (expires_at != 0) {
      const uint64_t hash = commons_.hasher(record.key());
      expired.add(record, hash, index_.home_of(hash));
    }
  });
  expired.drain();
  const int64_t not_before = time.now + (time.now - segment.opened_at) / kResweepShare;
  log_.schedule_sweep(segment, std::min(std::max(not_before, first_expiry), last_expiry));
  log_.unpin();
  effort.add_walked(walked);
  ++events_.segments_swept;
}

bool Shard::compact(unsigned dead_tiers, Time time, Effort& effort) {
  Segment* segment = log_.emptiest(dead_tiers);
  if (segment == nullptr) return false;
  ++events_.segments_compacted;
  log_.pin(*segment);
  evacuate(*segment, time, effort);
  log_.unpin();
  return true;
}

// Moves the records of a pinned segment, which is not an open one, to the back of its queue.
void Shard::evacuate(Segment& segment, Time time, Effort& effort) {
  const Log::Opening opening{time.now, commons_.policy.now()};
  size_t moved = 0;
  effort.add_moved(0, segment.used_bytes - segment.dead_bytes);
  Window live([&](Record record, uint64_t hash) {
    ++moved;
    const Record copy = record.copy_to(log_.append(segment.queue, record.bytes(), opening));
    if (!record.is_chunk()) {
      settle(copy, time);
      index_.replace(index_.find(hash, record), copy);
    }
    log_.kill(record);
  });
  log_.for_each_live(segment, [&](Record record) {
    const uint64_t hash = record.is_chunk() ? 0 : commons_.hasher(record.key());
    live.add(record, hash, index_.home_of(hash));
  });
  live.drain();
  effort.add_moved(moved, 0);
  effort.add_walked(0);
}

void Shard::judge(const Policy::Sentence& sentence, Time time, Effort& effort) {
  const Queue queue = sentence.queue;
  Segment* segment = log_.oldest(queue);
  effort.judged_bytes = kBlockBytes;
  if (segment == nullptr) return;
  log_.pin(*segment);
  const size_t dead_bytes = segment->dead_bytes;
  if (judge_records(*segment, sentence, time, effort)) {
    log_.requeue(queue_of(Stage::kMain, band_in(queue)));
    const bool is_sparse = segment->dead_bytes > std::max(dead_bytes, kBlockBytes / Log::kTiers);
    if (is_sparse && !log_.is_open(*segment)) evacuate(*segment, time, effort);
  }
  log_.unpin();
  ghost_.aim_for(item_count());
}

// True if it came to the segment's end. It stops at an item that is too young for an entry queue's
// sentence, and once it has freed a blob, since a few small records can stand for large values.
bool Shard::judge_records(const Segment& segment, const Policy::Sentence& sentence, Time time,
                          Effort& effort) {
  const bool is_entry = sentence.queue < kEntryQueues;
  const bool is_asked = stage_of(sentence.queue) == Stage::kAsked;
  const bool spares_loans = effort.haste() != Haste::kBlind;
  const unsigned now = commons_.policy.now();
  Window doomed([&](Record record, uint64_t hash) {
    const Index::Entry entry = index_.find(hash, record);
    if (record.is_expired(time)) return expire(hash, entry);
    if (is_asked || record.was_fetched()) ghost_.remember(hash);
    evict(hash, entry, time);
  });
  char* const start = log_.start_of(segment);
  bool frees_blob = false;
  size_t walked = 0;
  size_t at = segment.judged_bytes;
  for (Record record; at < segment.used_bytes; at += record.bytes(), ++walked) {
    record = Record(start + at);
    if (record.is_dead() || record.is_chunk()) continue;
    const Blob* blob = record.blob();
    if (record.standing() == Standing::kProven && sentence.spares_proven &&
        age_of(record.stamp(), now) >= sentence.least_age) {
      give_another_lap(record);
      continue;
    }
    const bool is_old = age_of(record.stamp(), now) >= sentence.least_age;
    const bool is_unused = is_entry ? record.standing() == Standing::kNew : is_old;
    const bool goes = is_unused && !(blob != nullptr && blob->is_lent() && spares_loans);
    if (goes && (!is_old || frees_blob)) break;
    if (blob != nullptr) effort.judged_bytes += blob->bytes();
    if (goes || record.is_expired(time)) {
      const uint64_t hash = commons_.hasher(record.key());
      frees_blob |= blob != nullptr;
      doomed.add(record, hash, index_.home_of(hash), is_asked ? ghost_.address_of(hash) : nullptr);
    } else if (is_entry) {
      ++events_.items_promoted;
      promote(record);
    }
  }
  doomed.drain();
  effort.add_walked(walked);
  if (at < segment.used_bytes) log_.pause_judging(at, Record(start + at).stamp());
  return at == segment.used_bytes;
}

void Shard::evict(uint64_t hash, const Index::Entry& entry, Time time) {
  const Record record = entry.record;
  const larder_item item = record.describe(time);
  ++events_.evictions;
  if (!record.was_fetched()) ++events_.evicted_unfetched;
  const bool is_active = age_of(record.stamp(), commons_.policy.now()) < kLeastAge;
  if (is_active && record.is_main()) ++events_.evicted_active;
  if (item.expires_at != 0) ++events_.evicted_nonzero;
  last_evicted_idle_s_ = std::max<int64_t>(time.now - item.accessed_at, 0);
  lately_evicted_bytes_ += record.item_bytes();
  commons_.host.evicted(&commons_.host, record.key().data(), record.key().size(), &item);
  erase(hash, entry);
}

}  // namespace larder::memory
