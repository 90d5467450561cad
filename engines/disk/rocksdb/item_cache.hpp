#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <string_view>

namespace larder::rocks {

// What RocksDB last answered for a key, so that a worker can serve it again at the cost of a hash
// lookup. It holds nothing that is not in the database, and may forget anything.
//
// Each shard is a ring that is overwritten in order, and a lossy index into it. An entry that is
// read near the end of its life is copied to the front. All memory is set aside at the start, and
// touched only as it fills. Thread-safe, with one writer.
class ItemCache {
 public:
  struct Key {
    std::string_view bytes;
    uint64_t hash = 0;
  };

  explicit ItemCache(size_t bytes);

  Key key(std::string_view bytes) const;
  // Hints that bring first the index, then the entry, into the processor's cache.
  void prefetch_index(const Key& key) const;
  void prefetch_entry(const Key& key) const;

  // Calls `use(std::string_view)` under a lock if the key is here, and tells whether it is.
  template <typename Use>
  bool find(const Key& key, Use use) {
    Shard& shard = shard_of(key);
    const std::lock_guard lock(shard.mutex);
    const std::optional<std::string_view> stored = find_locked(shard, key);
    if (stored) use(*stored);
    return stored.has_value();
  }

  // A reader takes a ticket before it asks the database. What it got is current, and is let in,
  // only while no write to that key has begun that was not over by then.
  uint64_t ticket() const { return finished_writes_; }
  bool is_current(const Key& key, uint64_t ticket) const { return stamp_of(key) <= ticket; }
  void insert(const Key& key, std::string_view stored, uint64_t ticket);

  // The writer calls `invalidate` for each key, writes to the database, then calls `finish_write`.
  void invalidate(const Key& key);
  void finish_write() { ++finished_writes_; }

  void clear();

 private:
  static constexpr size_t kShards = 16;
  static constexpr size_t kStamps = 1 << 14;
  // 16 bits of the hash above the entry's position; 0 if free. Atomic for the sake of prefetching.
  using Slot = std::atomic<uint64_t>;
  using Bucket = std::array<Slot, 8>;

  struct alignas(64) Shard {
    std::mutex mutex;
    Bucket* buckets = nullptr;
    char* ring = nullptr;
    uint64_t head = 0;  // counts all bytes ever passed, so that an overwritten position shows
  };

  struct Unmap {
    size_t bytes;
    void operator()(char* memory) const;
  };

  Shard& shard_of(const Key& key) const { return shards_[key.hash % kShards]; }
  Bucket& bucket_of(const Key& key) const;
  std::atomic<uint64_t>& stamp_of(const Key& key) const { return stamps_[key.hash % kStamps]; }
  uint64_t age_of(const Shard& shard, uint64_t slot) const;
  char* entry_of(const Shard& shard, uint64_t slot) const;
  Slot* slot_of(const Shard& shard, const Key& key) const;
  std::optional<std::string_view> find_locked(Shard& shard, const Key& key);
  std::string_view append(Shard& shard, Slot& slot, const Key& key, std::string_view stored) const;
  void rewind(Shard& shard) const;

  const uint64_t seed_;
  const size_t bucket_count_;  // of a shard
  const size_t ring_bytes_;
  std::unique_ptr<char, Unmap> memory_;
  mutable std::array<Shard, kShards> shards_;
  std::atomic<uint64_t> finished_writes_ = 0;
  mutable std::array<std::atomic<uint64_t>, kStamps> stamps_{};  // the last write to such a key
};

}  // namespace larder::rocks
