#include "memory/items/index.hpp"

#include <algorithm>
#include <cstring>
#include <span>
#include <stdexcept>

#include "memory/items/prefetch.hpp"

namespace larder::memory {
namespace {

constexpr size_t kTableSlots = kBlockBytes / sizeof(Bucket) * Bucket::kSlots;
// Above this, runs of full buckets make a miss probe several lines.
constexpr size_t kSplitAt = kTableSlots * 85 / 100;
constexpr size_t kMergeAt = kTableSlots / 2;  // in two tables together

}  // namespace

Index::Index(Supply& supply, const Keys& keys, unsigned shard_bits)
    : base_(supply.arena().base()),
      shard_bits_(shard_bits),
      // Enough for an arena of nothing but tables, which is several times what items can need.
      max_depth_(
          static_cast<unsigned>(std::bit_width(supply.arena().capacity_blocks() >> shard_bits))),
      directory_(size_t{1} << max_depth_),
      supply_(supply),
      keys_(keys) {
  if (!supply_.ensure(1)) throw std::runtime_error("the memory limit is too small");
  install(0, supply_.take(), 0);
}

void Index::set_depth(unsigned depth) {
  depth_ = depth;
  directory_shift_.set((64 - shard_bits_ - depth) % 64);
  directory_mask_.set((size_t{1} << depth) - 1);
}

bool Index::must_grow_for(uint64_t hash) const {
  return entry_counts_[first_slot(hash)] >= kSplitAt;
}

void Index::insert(uint64_t hash, Record record) {
  if (must_grow_for(hash)) split(hash);
  place(hash, record);
}

void Index::place(uint64_t hash, Record record) {
  const Table table = table_of(hash);
  Bucket* buckets = buckets_of(table);
  ++entry_counts_[first_slot(hash)];
  for (size_t at = home_in(table, hash);; at = (at + 1) % kBuckets) {
    Bucket& bucket = buckets[at];
    if (const unsigned empty = bucket.match(Bucket::kEmpty)) {
      const auto slot = static_cast<unsigned>(std::countr_zero(empty));
      bucket.tags[slot] = Bucket::tag_of(hash);
      return bucket.set_offset(slot, record.address() - base_);
    }
    bucket.count_passer(hash, 1);
  }
}

void Index::erase(uint64_t hash, const Entry& entry) {
  const Table table = table_of(hash);
  Bucket* buckets = buckets_of(table);
  *entry.tag = Bucket::kEmpty;
  for (size_t at = home_in(table, hash); &buckets[at] != &entry.bucket();
       at = (at + 1) % kBuckets) {
    buckets[at].count_passer(hash, -1);
  }
  if (--entry_counts_[first_slot(hash)] <= kMergeAt / 2 && depth_of(table) > 0)
    merge_if_sparse(hash);
}

void Index::split(uint64_t hash) {
  const Table table = table_of(hash);
  const unsigned depth = depth_of(table) + 1U;
  if (depth > max_depth_) throw std::length_error("the index cannot grow any further");
  const std::vector<Moving> entries = collect(table);
  if (depth > depth_) {
    entry_counts_.resize(size_t{1} << depth);
    for (size_t slot = size_t{1} << depth; slot-- > 0;) {
      directory_[slot].store(directory_[slot / 2].load(), std::memory_order_relaxed);
      entry_counts_[slot] = entry_counts_[slot / 2];
    }
    set_depth(depth);
  }
  install(hash, table.block, depth);
  install(hash ^ uint64_t{1} << (64 - shard_bits_ - depth), supply_.take(), depth);
  ++table_count_;
  note_new_layout();
  for (const Moving& entry : entries) place(entry.hash, entry.record);
}

void Index::merge_if_sparse(uint64_t hash) {
  const Table table = table_of(hash);
  const uint64_t buddy_hash = hash ^ uint64_t { 1 } << (64 - shard_bits_ - depth_of(table));
  const Table buddy = table_of(buddy_hash);
  const size_t count = entry_counts_[first_slot(hash)] + entry_counts_[first_slot(buddy_hash)];
  if (buddy.shift != table.shift || count > kMergeAt) return;
  std::vector<Moving> entries;
  entries.reserve(count);
  collect_for_merge(hash, entries);
  collect_for_merge(buddy_hash, entries);
  install(hash, table.block, depth_of(table) - 1U);
  supply_.give(buddy.block);
  --table_count_;
  note_new_layout();
  for (const Moving& entry : entries) place(entry.hash, entry.record);
}

std::vector<Index::Moving> Index::collect(Table table) const {
  std::vector<Moving> entries;
  entries.reserve(kSplitAt);
  for (const Bucket& bucket : std::span(buckets_of(table), kBuckets)) add_records(bucket, entries);
  find_hashes(entries);
  return entries;
}

// A merge needs no more of a hash than an entry's tag and home, and most entries lie at home. That
// spares waiting for each item, with the shard's lock held.
void Index::collect_for_merge(uint64_t hash, std::vector<Moving>& entries) const {
  const Table table = table_of(hash);
  const Bucket* buckets = buckets_of(table);
  for (uint64_t at = 0; at < kBuckets; ++at) {
    const uint64_t start = ((hash >> table.shift) / kBuckets * kBuckets + at) << table.shift;
    for (unsigned slot = 0; slot < Bucket::kSlots; ++slot) {
      const uint8_t tag = buckets[at].tags[slot];
      if (tag == Bucket::kEmpty) continue;
      const Record record(base_ + buckets[at].offset(slot));
      const bool is_at_home = !buckets[(at - 1) % kBuckets].was_passed_by(tag);
      entries.push_back({is_at_home ? start | tag : keys_.hash_of(record), record});
    }
  }
}

void Index::add_records(const Bucket& bucket, std::vector<Moving>& entries) const {
  for (unsigned slot = 0; slot < Bucket::kSlots; ++slot) {
    if (bucket.tags[slot] != Bucket::kEmpty)
      entries.push_back({0, Record(base_ + bucket.offset(slot))});
  }
}

void Index::find_hashes(std::span<Moving> entries) const {
  for (size_t start = 0; start < entries.size(); start += kPrefetchGroup) {
    const auto group = entries.subspan(start, std::min(kPrefetchGroup, entries.size() - start));
    std::array<const void*, kPrefetchGroup> records{};
    std::ranges::transform(group, records.begin(),
                           [](const Moving& entry) { return entry.record.address(); });
    prefetch_all({records.data(), group.size()}, 2);
    for (Moving& entry : group) entry.hash = keys_.hash_of(entry.record);
  }
}

// Makes `block` the empty table of the hashes that share `depth` bits with `hash`.
void Index::install(uint64_t hash, Block block, unsigned depth) {
  Table table{};
  table.block = block & ((1U << 26) - 1);
  table.shift = (64 - shard_bits_ - kBucketBits - depth) & 63U;
  std::memset(static_cast<void*>(buckets_of(table)), 0, kBlockBytes);
  const size_t slots = size_t{1} << (depth_ - depth);
  const size_t first = directory_slot(hash) & ~(slots - 1);
  entry_counts_[first] = 0;
  for (size_t slot = first; slot < first + slots; ++slot) {
    directory_[slot].store(table, std::memory_order_relaxed);
  }
}

void Index::clear() {
  const Table first = directory_[0].load();
  for (size_t slot = 0; slot < size_t{1} << depth_;) {
    const Table table = directory_[slot].load();
    if (slot != 0) supply_.give(table.block);
    slot += size_t{1} << (depth_ - depth_of(table));
  }
  set_depth(0);
  table_count_ = 1;
  install(0, first.block, 0);
  note_new_layout();
}

uint64_t Index::scan(uint64_t first_hash, size_t count,
                     const std::function<void(Record)>& visit) const {
  const Table table = table_of(first_hash);
  const Bucket* buckets = buckets_of(table);
  const size_t first = home_in(table, first_hash);
  const size_t homes = std::clamp<size_t>(
      count * kBuckets / (entry_counts_[first_slot(first_hash)] + 1U), 1, kBuckets - first);
  const uint64_t hashes_per_bucket = uint64_t{1} << table.shift;
  const uint64_t last_hash =
      (first_hash | (hashes_per_bucket - 1)) + (homes - 1) * hashes_per_bucket;
  std::vector<Moving> entries;
  entries.reserve(homes * Bucket::kSlots);
  for (size_t probes = 0; probes < kBuckets; ++probes) {
    const Bucket& bucket = buckets[(first + probes) % kBuckets];
    add_records(bucket, entries);
    if (probes + 1 >= homes && !bucket.was_passed()) break;
  }
  find_hashes(entries);
  for (const Moving& entry : entries) {
    if (entry.hash >= first_hash && entry.hash <= last_hash) visit(entry.record);
  }
  return last_hash + 1;
}

}  // namespace larder::memory
