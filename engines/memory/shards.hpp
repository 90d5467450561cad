#pragma once

#include <memory>
#include <span>
#include <utility>
#include <vector>

#include "memory/shard.hpp"

namespace larder::memory {

// Every shard. Its members take no lock.
class Shards {
 public:
  struct Totals {
    uint64_t items, bytes, raw_bytes;
  };

  explicit Shards(Commons& commons) : bits_(commons.shard_bits) {
    for (size_t number = 0; number < size_t{1} << bits_; ++number) {
      shards_.push_back(std::make_unique<Shard>(commons, number));
    }
  }

  size_t size() const { return shards_.size(); }
  auto begin() const { return shards_.begin(); }
  auto end() const { return shards_.end(); }
  size_t number_of(uint64_t hash) const { return top_bits(hash, bits_); }
  Shard& operator[](size_t number) const { return *shards_[number]; }
  Shard& of(uint64_t hash) const { return *shards_[number_of(hash)]; }

  Totals totals() const {
    Totals totals{};
    for (const auto& shard : shards_) {
      const Holdings& holdings = shard->items().holdings();
      totals.items += holdings.items.get();
      totals.bytes += holdings.bytes.get();
      totals.raw_bytes += holdings.raw_bytes.get();
    }
    return totals;
  }

 private:
  const unsigned bits_;
  std::vector<std::unique_ptr<Shard>> shards_;
};

// Holds one shard's lock at a time, and keeps it for as long as operations stay in that shard.
class Visit {
 public:
  explicit Visit(Time at) : time(at) {}
  Visit(const Visit&) = delete;
  Visit& operator=(const Visit&) = delete;
  ~Visit() { leave(); }

  Shard& enter(Shard& shard) {
    if (&shard == held_) return shard;
    leave();
    shard.lock();
    held_ = &shard;
    shard.catch_up(time.now);
    return shard;
  }

  void leave() {
    if (held_ != nullptr) std::exchange(held_, nullptr)->unlock();
  }

  const Time time;

 private:
  Shard* held_ = nullptr;
};

}  // namespace larder::memory
