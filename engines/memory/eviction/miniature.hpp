#pragma once

#include <array>
#include <deque>
#include <optional>
#include <vector>

#include "common/sample_table.hpp"
#include "memory/eviction/footprint.hpp"
#include "memory/eviction/policy.hpp"

namespace larder::memory {

// A cache that holds no values, and evicts by the real Policy. Given a sample of the keys and the
// same share of some memory, it hits as often as a cache of that size would (Waldspurger,
// Saemundsson, Ahmad and Park, USENIX ATC 2017). It marks its items as Uses does. For one thread at
// a time.
class Miniature {
 public:
  struct Value {
    uint32_t bytes;       // nominal
    uint32_t expires_at;  // 0 for never
  };

  struct Sort {
    uint8_t reserve = 0;  // as Reserves numbers them
    bool is_noise = false;
  };

  // The most that one takes, roughly.
  static constexpr size_t kBytes = 128 << 10;

  // Call this first.
  void resize(uint64_t memory_bytes);
  void set_footprint(const Footprint& footprint);
  // Call this for each reserve, before its first item.
  void set_reserve(unsigned number, uint64_t bytes);
  // It can take no further key until the sample is narrowed.
  bool is_crowded() const { return items_.is_full(); }

  // This one is not a use.
  std::optional<Value> find(SampledKey key, uint32_t now);
  bool read(SampledKey key, uint32_t now);
  void write(SampledKey key, Value value, Sort sort, bool follows_miss);
  void set_expiry(SampledKey key, uint32_t expires_at);
  void remove(SampledKey key);
  // Keeps the items below this rank that have not expired.
  void narrow(uint64_t limit, uint32_t now);

 private:
  static constexpr size_t kMostItems = 2560;
  static constexpr size_t kPolicySlots = 4096;

  struct Item {
    Mark mark() const { return {history, stamp}; }

    SampledKey key;
    Value value{};
    uint16_t stamp = 0;
    History history{};
    uint8_t reserve : 7 = 0;
    bool is_noise : 1 = false;
  };

  struct Part {
    uint64_t used_bytes = 0;
    uint64_t protected_bytes = 0;
  };

  void remark(Item& item, Mark mark, bool is_hit);
  void account(const Item& item, int64_t sign);
  bool is_protected(const Item& item) const;
  void spend(size_t bytes);
  void evict();
  uint16_t& ghost_of(SampledKey key) { return ghosts_[key.print / 2 % ghosts_.size()]; }

  Policy policy_{kPolicySlots, kPolicySlots};
  uint64_t memory_bytes_ = 0;
  uint64_t used_bytes_ = 0;
  uint64_t nominal_bytes_ = 0;
  Footprint footprint_;
  std::vector<Part> parts_{1};  // by reserve
  SampleTable<Item> items_{kMostItems};
  std::deque<SampledKey> large_;         // some of which may have gone
  std::array<uint16_t, 4096> ghosts_{};  // 13 bits of an evicted key's print, and its history
  size_t largest_unlearnt_bytes_ = 0;
  size_t hand_ = 0;
};

}  // namespace larder::memory
