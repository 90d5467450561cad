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
#include "memory/published.hpp"

namespace larder::memory {

// Finds one shard's items by key. It is an extendible hash: a directory of tables, each one block
// of buckets, which split and merge one at a time, so it never pauses for longer than one table
// takes. Entries lie in hash order, apart from those that overflow into a following bucket.
//
// All but `home_of` and `sight` need the shard's lock.
class Index {
 public:
  // Valid until the next insert or erase.
  struct Entry {
    static Entry first_of(unsigned slots, Bucket& bucket, char* base) {
      const auto slot = static_cast<unsigned>(std::countr_zero(slots));
      return {Record(base + bucket.offset(slot)), &bucket.tags[slot]};
    }
    Bucket& bucket() const { return *reinterpret_cast<Bucket*>(tag - slot()); }
    unsigned slot() const { return reinterpret_cast<uintptr_t>(tag) % sizeof(Bucket); }

    Record record;  // null if there is none
    uint8_t* tag;   // in its bucket. With no more than this, an entry is passed in registers
  };

  // Where a key seemed to be, to one who looked without the lock.
  struct Sighting {
    char* record;  // null if none was seen
    uint8_t* tag;
    uint64_t layout;  // unless this has changed, the tag is still in one of the index's buckets
  };

  // Every hash in this index has the same first `shard_bits`. Takes one block.
  Index(Supply& supply, const Keys& keys, unsigned shard_bits);

  [[gnu::noinline, gnu::flatten]] Entry find(uint64_t hash, std::string_view key) const {
    return search(hash, [&](Record record) { return keys_.matches(record, key); });
  }
  // Quicker if the sighting still holds, since the item can be read without waiting for the bucket.
  Entry find(uint64_t hash, std::string_view key, const Sighting& sighting) const {
    const Entry seen{Record(sighting.record), sighting.tag};
    if (seen.record && sighting.layout == layout_.load(std::memory_order_relaxed) &&
        *seen.tag != Bucket::kEmpty &&
        base_ + seen.bucket().offset(seen.slot()) == sighting.record &&
        keys_.matches(seen.record, key)) {
      return {seen.record, seen.tag};
    }
    // Field by field, or GCC joins the two ways in memory and stalls on reading that back.
    const auto [record, tag] = find(hash, key);
    return {record, tag};
  }
  Entry find(uint64_t hash, Record wanted) const {
    return search(hash, [wanted](Record record) { return record.address() == wanted.address(); });
  }

  // If so, `insert` takes a block.
  bool must_grow_for(uint64_t hash) const;
  void insert(uint64_t hash, Record record);
  void replace(const Entry& entry, Record record) const {
    entry.bucket().set_offset(entry.slot(), record.address() - base_);
  }
  void erase(uint64_t hash, const Entry& entry);
  void clear();

  // Visits the items in a range of hashes that starts at `first_hash` and holds about `count`.
  // Returns the start of the next range, which is 0 after the greatest hash.
  uint64_t scan(uint64_t first_hash, size_t count, const std::function<void(Record)>& visit) const;

  size_t table_count() const { return table_count_; }

  // For prefetching. It may see the index in mid-change, and then give the wrong address. It
  // follows no pointer that could lead outside the arena.
  Bucket* home_of(uint64_t hash) const {
    const Table table = table_of(hash);
    return buckets_of(table) + home_in(table, hash);
  }

  // Likewise. It has no record yet, and its tag is the first of the home bucket.
  Sighting sight(uint64_t hash) const {
    const uint64_t layout = layout_.load(std::memory_order_acquire);
    return {nullptr, home_of(hash)->tags.data(), layout};
  }
  // In its table, where the first follows the last.
  static Bucket& after(Bucket& bucket) {
    const bool is_last = reinterpret_cast<uintptr_t>(&bucket + 1) % kBlockBytes == 0;
    return *(&bucket + 1 - (is_last ? kBuckets : 0));
  }

 private:
  static constexpr unsigned kBucketBits = 9;
  static constexpr size_t kBuckets = 1 << kBucketBits;
  static_assert(kBuckets * sizeof(Bucket) == kBlockBytes);

  // It holds the hashes that share their first bits, down to those that choose a bucket.
  struct Table {
    uint32_t shift : 6;  // the bits of a hash that come after those
    uint32_t block : 26;
  };

  struct Moving {
    uint64_t hash;
    Record record;
  };

  size_t directory_slot(uint64_t hash) const {
    return hash >> directory_shift_.get() & directory_mask_.get();
  }
  // How many bits its hashes share after the shard's.
  unsigned depth_of(Table table) const { return 64 - shard_bits_ - kBucketBits - table.shift; }
  Table table_of(uint64_t hash) const {
    return directory_[directory_slot(hash)].load(std::memory_order_relaxed);
  }
  // The first of the directory's slots that lead to the hash's table.
  size_t first_slot(uint64_t hash) const {
    return directory_slot(hash) & SIZE_MAX << (depth_ - depth_of(table_of(hash)));
  }
  Bucket* buckets_of(Table table) const {
    return reinterpret_cast<Bucket*>(base_ + size_t{table.block} * kBlockBytes);
  }
  static size_t home_in(Table table, uint64_t hash) { return (hash >> table.shift) % kBuckets; }

  template <typename Matches>
  [[gnu::always_inline]] Entry search(uint64_t hash, Matches matches) const {
    const Table table = table_of(hash);
    size_t at = home_in(table, hash);
    for (size_t probes = 0; probes < kBuckets; ++probes, at = (at + 1) % kBuckets) {
      Bucket& bucket = buckets_of(table)[at];
      for (unsigned slots = bucket.match(Bucket::tag_of(hash)); slots != 0; slots &= slots - 1) {
        const Entry entry = Entry::first_of(slots, bucket, base_);
        if (matches(entry.record)) return entry;
      }
      if (!bucket.was_passed_by(hash)) break;
    }
    return {};
  }

  void note_new_layout() { layout_.fetch_add(1, std::memory_order_release); }
  void set_depth(unsigned depth);
  void place(uint64_t hash, Record record);
  [[gnu::noinline]] void split(uint64_t hash);
  [[gnu::noinline]] void merge_if_sparse(uint64_t hash);
  std::vector<Moving> collect(Table table) const;
  void collect_for_merge(uint64_t hash, std::vector<Moving>& entries) const;
  void add_records(const Bucket& bucket, std::vector<Moving>& entries) const;
  void find_hashes(std::span<Moving> entries) const;
  void install(uint64_t hash, Block block, unsigned depth);

  char* const base_;
  const unsigned shard_bits_;
  const unsigned max_depth_;
  Mapping<std::atomic<Table>> directory_;
  Published<unsigned> directory_shift_;
  Published<size_t> directory_mask_;
  std::atomic<uint64_t> layout_{0};  // counts the changes of tables, each once it is over
  unsigned depth_ = 0;
  Supply& supply_;
  const Keys& keys_;
  size_t table_count_ = 1;
  std::vector<uint16_t> entry_counts_{0};  // of each table, at its first slot
};

}  // namespace larder::memory
