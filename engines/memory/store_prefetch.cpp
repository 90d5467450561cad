// Brings what a group of keys will need into the processor's cache. It takes no lock and changes
// nothing, so a wrong guess costs only time.
#include <bit>
#include <utility>

#include "memory/prefetch.hpp"
#include "memory/store.hpp"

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

void Store::foresee(std::span<const larder_key> keys) const {
  std::array<uint64_t, kPrefetchGroup> hashes;  // NOLINT: filled below
  while (!keys.empty()) {
    const size_t count = std::min(keys.size(), hashes.size());
    for (size_t i = 0; i < count; ++i) hashes[i] = commons_.hasher({keys[i].data, keys[i].bytes});
    prefetch({hashes.data(), count});
    keys = keys.subspan(count);
  }
}

[[gnu::flatten]] void Store::prefetch(std::span<const uint64_t> hashes) const {
  constexpr size_t kMaxBuckets = 3;
  std::array<Probe, kPrefetchGroup> all;  // NOLINT: filled below
  std::span<Probe> probes(all.data(), hashes.size());
  for (size_t i = 0; i < hashes.size(); ++i) {
    probes[i] = {hashes[i], shards_[shard_number(hashes[i])]->index().home_of(hashes[i])};
  }
  for (const Probe& probe : probes) {
    prefetch_line(probe.bucket);
    prefetch_line(commons_.policy.sample_address(probe.hash));
  }
  const size_t lines = shards_[shard_number(hashes[0])]->lines_per_item();
  for (size_t step = 0; step < kMaxBuckets && !probes.empty(); ++step) {
    probes = advance(probes, commons_.arena.base(), lines);
  }
}

}  // namespace larder::memory
