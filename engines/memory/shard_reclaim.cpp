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
      const uint64_t hash = keys_.hash_of(record);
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
  const Log::Place place{segment.queue, time.now, commons_.policy.now()};
  size_t moved = 0;
  effort.add_moved(0, segment.used_bytes - segment.dead_bytes);
  Window live([&](Record record, uint64_t hash) {
    ++moved;
    move(record, hash, place, time);
  });
  log_.for_each_live(segment, [&](Record record) {
    const uint64_t hash = record.is_chunk() ? 0 : keys_.hash_of(record);
    live.add(record, hash, index_.home_of(hash));
  });
  live.drain();
  effort.add_moved(moved, 0);
  effort.add_walked(0);
}

void Shard::judge(const Policy::Sentence& sentence, Time time, Effort& effort) {
  const Queue queue = sentence.queue;
  effort.judged_bytes = kBlockBytes;
  if (stage_of(queue) == Stage::kMain && judge_promoted(sentence, time, effort)) return;
  Segment* segment = log_.oldest(queue);
  if (segment == nullptr) return;
  log_.pin(*segment);
  log_.backlog().note_eviction_from(*segment);
  const size_t dead_bytes = segment->dead_bytes;
  const size_t at =
      judge_records(*segment, segment->judged_bytes, segment->used_bytes, sentence, time, effort);
  if (at < segment->used_bytes) {
    log_.pause_judging(at, Record(log_.start_of(*segment) + at).stamp());
  } else {
    log_.requeue(queue_of(Stage::kMain, band_in(queue)));
    const bool is_sparse = segment->dead_bytes > std::max(dead_bytes, kBlockBytes / Log::kTiers);
    if (is_sparse && !log_.is_open(*segment)) evacuate(*segment, time, effort);
  }
  log_.unpin();
  ghost_.aim_for(item_count());
}

// A segment can stand at the front of an entry queue for a long time, and with it the items that
// were promoted there. They count as main ones. True if any of them went.
bool Shard::judge_promoted(const Policy::Sentence& sentence, Time time, Effort& effort) {
  const uint64_t evictions = events_.evictions;
  for (const Stage stage : {Stage::kAsked, Stage::kUnasked}) {
    Segment* segment = log_.oldest(queue_of(stage, band_in(sentence.queue)));
    if (segment == nullptr || segment->judged_bytes == 0 || events_.evictions != evictions)
      continue;
    log_.pin(*segment);
    judge_records(*segment, 0, segment->judged_bytes, sentence, time, effort);
    log_.unpin();
  }
  return events_.evictions != evictions;
}

// Returns how far it came. It stops at an item that is too young for an entry queue's sentence, and
// once it has freed a blob, since a few small records can stand for large values.
size_t Shard::judge_records(const Segment& segment, size_t at, size_t end,
                            const Policy::Sentence& sentence, Time time, Effort& effort) {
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
  for (Record record; at < end; at += record.bytes(), ++walked) {
    record = Record(start + at);
    if (record.is_dead() || record.is_chunk()) continue;
    const Blob* blob = record.blob();
    // One that is being sent is in use, and dropping it would free nothing yet.
    const bool is_lent = blob != nullptr && blob->is_lent() && spares_loans;
    if (is_lent || (record.standing() == Standing::kProven && sentence.spares_proven &&
                    age_of(record.stamp(), now) >= sentence.least_age)) {
      if (!record.is_main()) promote(record);
      give_another_lap(record);
      continue;
    }
    const bool is_old = age_of(record.stamp(), now) >= sentence.least_age;
    const bool goes = is_entry ? record.standing() == Standing::kNew : is_old;
    if (goes && (!is_old || frees_blob)) break;
    if (blob != nullptr) effort.judged_bytes += blob->bytes();
    if (goes || record.is_expired(time)) {
      const uint64_t hash = keys_.hash_of(record);
      frees_blob |= blob != nullptr;
      doomed.add(record, hash, index_.home_of(hash), is_asked ? ghost_.address_of(hash) : nullptr);
    } else if (is_entry && !record.is_main()) {
      ++events_.items_promoted;
      promote(record);
    }
  }
  doomed.drain();
  effort.add_walked(walked);
  return at;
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
  Keys::Buffer buffer;  // NOLINT: filled by `of`
  const std::string_view key = keys_.of(record, buffer);
  commons_.host.evicted(&commons_.host, key.data(), key.size(), &item);
  erase(hash, entry);
}

}  // namespace larder::memory
