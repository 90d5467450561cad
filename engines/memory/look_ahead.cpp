#include "memory/look_ahead.hpp"

#include <bit>

#include "memory/items/prefetch.hpp"

namespace larder::memory {
namespace {

// Fetches the item that the lead's bucket points to. False if the search goes on to the next
// bucket, which it then fetches instead.
bool fetch_item(LookAhead::Lead& lead, char* base, size_t item_bytes) {
  Index::Sighting& sighting = lead.sighting;
  Bucket& bucket = *reinterpret_cast<Bucket*>(sighting.tag);
  const unsigned slots = bucket.match(Bucket::tag_of(lead.hash));
  if (slots == 0) {
    if (bucket.overflow == 0) return true;
    sighting.tag = Index::after(bucket).tags.data();
    prefetch_line(sighting.tag);
    return false;
  }
  const Index::Entry entry = Index::Entry::first_of(slots, bucket, base);
  sighting.record = entry.record.address();
  sighting.tag = entry.tag;
  prefetch_bytes(sighting.record, item_bytes);
  // One key in thirty shares its tag with a neighbour.
  if (const unsigned others = slots & (slots - 1)) {
    prefetch_bytes(Index::Entry::first_of(others, bucket, base).record.address(), item_bytes);
  }
  return true;
}

}  // namespace

[[gnu::flatten]] void LookAhead::follow(std::span<Lead> leads) const {
#if defined(__SANITIZE_THREAD__)
  return;  // the race detector is not shown these reads
#endif
  constexpr size_t kMaxBuckets = 3;
  char* const base = commons_.arena.base();
  const size_t item_bytes = leads[0].shard->items().bytes_to_prefetch();
  std::array<Lead*, kPrefetchGroup> open;  // NOLINT: filled below
  size_t count = 0;
  for (Lead& lead : leads) {
    if (!fetch_item(lead, base, item_bytes)) open[count++] = &lead;
  }
  for (size_t buckets = 1; buckets < kMaxBuckets; ++buckets) {
    for (Lead* lead : std::span(open).first(std::exchange(count, 0))) {
      if (!fetch_item(*lead, base, item_bytes)) open[count++] = lead;
    }
  }
}

}  // namespace larder::memory
