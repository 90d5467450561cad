#include "memory/look_ahead.hpp"

#include <bit>
#include <utility>

#include "memory/items/prefetch.hpp"

namespace larder::memory {
namespace {

// Where the search for a key has come to.
struct Probe {
  uint64_t hash;
  const Bucket* bucket;
};

// Fetches the items that the probes' buckets point to. Returns the probes that go on to their next
// buckets, which it fetches too. The race detector is not shown these reads.
std::span<Probe> advance(std::span<Probe> probes, [[maybe_unused]] const char* base,
                         [[maybe_unused]] size_t lines_per_item) {
  size_t open = 0;
#if !defined(__SANITIZE_THREAD__)
  std::array<const void*, 2 * kPrefetchGroup> items;  // NOLINT: filled below
  size_t found = 0;
  for (const auto [hash, bucket] : probes) {
    if (const unsigned slots = bucket->match(Bucket::tag_of(hash))) {
      items[found++] = base + bucket->offset(std::countr_zero(slots));
      // One key in thirty shares its tag with a neighbour.
      if (const unsigned others = slots & (slots - 1)) {
        items[found++] = base + bucket->offset(std::countr_zero(others));
      }
    } else if (bucket->overflow != 0) {
      // Past a table's last bucket is the wrong place, but is still mapped.
      probes[open++] = {hash, bucket + 1};
      prefetch_line(bucket + 1);
    }
  }
  prefetch_all({items.data(), found}, lines_per_item);
#endif
  return probes.first(open);
}

}  // namespace

[[gnu::flatten]] void look_ahead(const Shards& shards, const char* arena_base,
                                 std::span<const uint64_t> hashes) {
  constexpr size_t kMaxBuckets = 3;
  std::array<Probe, kPrefetchGroup> all;  // NOLINT: filled below
  std::span<Probe> probes(all.data(), hashes.size());
  for (size_t i = 0; i < hashes.size(); ++i) {
    probes[i] = {hashes[i], shards.of(hashes[i]).items().index().home_of(hashes[i])};
  }
  for (const Probe& probe : probes) prefetch_line(probe.bucket);
  const size_t lines = shards.of(hashes[0]).items().lines_per_item();
  for (size_t step = 0; step < kMaxBuckets && !probes.empty(); ++step) {
    probes = advance(probes, arena_base, lines);
  }
}

}  // namespace larder::memory
