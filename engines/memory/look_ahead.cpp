#include "memory/look_ahead.hpp"

#include <bit>

#include "memory/items/prefetch.hpp"

namespace larder::memory {
namespace {

// A write needs little of the old item, and what it stores it does not wait for.
constexpr size_t kMostBytesForWrite = 3 * 64;

}  // namespace

// Fetches the item that the lead's bucket points to. False if the search goes on to the next
// bucket, which it then fetches instead.
bool LookAhead::fetch_item(Lead& lead, size_t item_bytes) const {
  Index::Sighting& sighting = lead.sighting;
  Bucket& bucket = *reinterpret_cast<Bucket*>(sighting.tag);
  const unsigned slots = bucket.match(Bucket::tag_of(lead.hash));
  if (slots == 0) {
    if (!bucket.was_passed_by(lead.hash)) {
      commons_.policy.foresee(lead.hash);
      return true;
    }
    sighting.tag = Index::after(bucket).tags.data();
    prefetch_line(sighting.tag);
    return false;
  }
  char* const base = commons_.arena.base();
  const Index::Entry entry = Index::Entry::first_of(slots, bucket, base);
  sighting.record = entry.record.address();
  sighting.tag = entry.tag;
  if (!lead.is_read) {
    item_bytes = std::min(item_bytes, kMostBytesForWrite);
    prefetch_line(commons_.segments.data() + commons_.arena.block_of(sighting.record));
  }
  prefetch_bytes(sighting.record, item_bytes);
  // One key in thirty shares its tag with a neighbour.
  if (const unsigned others = slots & (slots - 1)) {
    prefetch_bytes(Index::Entry::first_of(others, bucket, base).record.address(), item_bytes);
  }
  return true;
}

[[gnu::flatten]] void LookAhead::follow(std::span<Lead> leads) const {
#if defined(__SANITIZE_THREAD__)
  return;  // the race detector is not shown these reads
#endif
  constexpr size_t kMaxBuckets = 4;
  const size_t item_bytes = leads[0].shard->items().bytes_to_prefetch();
  std::array<Lead*, kPrefetchGroup> open;  // NOLINT: filled below
  size_t count = 0;
  for (Lead& lead : leads) {
    if (!fetch_item(lead, item_bytes)) open[count++] = &lead;
  }
  for (size_t buckets = 1; buckets < kMaxBuckets; ++buckets) {
    for (Lead* lead : std::span(open).first(std::exchange(count, 0))) {
      if (!fetch_item(*lead, item_bytes)) open[count++] = lead;
    }
  }
}

}  // namespace larder::memory
