#pragma once

#include <atomic>
#include <bit>
#include <functional>
#include <span>
#include <string_view>
#include <vector>

#include "memory/items/bucket.hpp"
#include "memory/items/keys.hpp"
#include "memory/items/supply.hpp"

namespace larder::memory {

// Finds one shard's items by key. It is an extendible hash: a directory of tables, each one block
// of buckets, which split and merge one at a time, so it never pauses for longer than one table
// takes. Entries lie in hash order, apart from those that overflow into a following bucket.
//
// All but `home_of` need the shard's lock.
class Index {
 public:
  // Valid until the next insert or erase.
  struct Entry {
    Record record;  // null if there is none
    Bucket* bucket;
    unsigned slot;
  };

  // Every hash in this index has the same first `shard_bits`. Takes one block.
  Index(Supply& supply, const Keys& keys, unsigned shard_bits);

  [[gnu::always_inline]] Entry find(uint64_t hash, std::string_view key) const {
    return search(hash, [&](Record record) { return keys_.matches(record, key); });
  }
  Entry find(uint64_t hash, Record wanted) const {
    return search(hash, [wanted](Record record) { return record.address() == wanted.address(); });
  }

  // If so, `insert` takes a block.
  bool must_grow_for(uint64_t hash) const;
  void insert(uint64_t hash, Record record);
  void replace(const Entry& entry, Record record) const {
    entry.bucket->set_offset(entry.slot, record.address() - base_);
  }
  void erase(uint64_t hash, const Entry& entry);
  void clear();

  // Visits the items in a range of hashes that starts at `first_hash` and holds about `count`.
  // Returns the start of the next range, which is 0 after the greatest hash.
  uint64_t scan(uint64_t first_hash, size_t count, const std::function<void(Record)>& visit) const;

  size_t table_count() const { return table_count_; }

  // For prefetching. It may see the index in mid-change, and then give the wrong address. It
  // follows no pointer that could lead outside the arena.
  const Bucket* home_of(uint64_t hash) const {
    const Table table = table_of(hash);
    return buckets_of(table) + home_in(table, hash);
  }

 private:
  static constexpr unsigned kBucketBits = 9;
  static constexpr size_t kBuckets = 1 << kBucketBits;
  static_assert(kBuckets * sizeof(Bucket) == kBlockBytes);

  // It holds the hashes that share their first `depth` bits after the shard's.
  struct Table {
    uint32_t block : 26;
    uint32_t depth : 6;
  };

  struct Moving {
    uint64_t hash;
    Record record;
  };

  size_t directory_slot(uint64_t hash) const {
    return top_bits(hash << shard_bits_, depth_.load(std::memory_order_relaxed));
  }
  Table table_of(uint64_t hash) const {
    return directory_[directory_slot(hash)].load(std::memory_order_relaxed);
  }
  Bucket* buckets_of(Table table) const {
    return reinterpret_cast<Bucket*>(base_ + size_t{table.block} * kBlockBytes);
  }
  size_t home_in(Table table, uint64_t hash) const {
    return top_bits(hash << (shard_bits_ + table.depth), kBucketBits);
  }

  template <typename Matches>
  [[gnu::always_inline]] Entry search(uint64_t hash, Matches matches) const {
    const Table table = table_of(hash);
    size_t at = home_in(table, hash);
    for (size_t probes = 0; probes < kBuckets; ++probes, at = (at + 1) % kBuckets) {
      Bucket& bucket = buckets_of(table)[at];
      for (unsigned slots = bucket.match(Bucket::tag_of(hash)); slots != 0; slots &= slots - 1) {
        const auto slot = static_cast<unsigned>(std::countr_zero(slots));
        const Record record(base_ + bucket.offset(slot));
        if (matches(record)) return {record, &bucket, slot};
      }
      if (bucket.overflow == 0) break;
    }
    return {};
  }

  void place(uint64_t hash, Record record);
  [[gnu::noinline]] void split(uint64_t hash);
  [[gnu::noinline]] void merge_if_sparse(uint64_t hash);
  void collect(Table table, std::vector<Moving>& entries) const;
  void add_records(const Bucket& bucket, std::vector<Moving>& entries) const;
  void find_hashes(std::span<Moving> entries) const;
  void install(uint64_t hash, Block block, unsigned depth);

  char* const base_;
  const unsigned shard_bits_;
  const unsigned max_depth_;
  Mapping<std::atomic<Table>> directory_;
  std::atomic<unsigned> depth_{0};
  Supply& supply_;
  const Keys& keys_;
  size_t table_count_ = 1;
};

}  // namespace larder::memory
