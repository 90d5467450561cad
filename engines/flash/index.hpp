#pragma once

#include <span>
#include <vector>

#include "memory/items/arena.hpp"

namespace larder::flash {

// A map from hashes to twelve bytes, in blocks of the arena. Each block is a sorted table for one
// range of hashes, with gaps. Hashes are spread evenly, so a search starts near its goal. Growth
// deals eight tables out over nine, where a split would leave two half empty: so a slot costs
// about 22 bytes at any size. Not thread-safe.
class Index {
 public:
  static constexpr uint32_t kGap = UINT32_MAX;

  struct [[gnu::packed, gnu::aligned(4)]] Slot {
    uint64_t hash;  // a gap has one too, which keeps the table sorted
    uint64_t word;
    uint32_t number;  // kGap in a gap
  };

  // Every hash is from `first_hash` to `last_hash`. An empty index has no block.
  Index(memory::Arena& arena, uint64_t first_hash, uint64_t last_hash)
      : arena_(arena), first_hash_(first_hash), last_hash_(last_hash) {}
  Index(const Index&) = delete;
  Index& operator=(const Index&) = delete;
  ~Index() { clear(); }

  // Null if there is none. Valid until the next insert or erase.
  Slot* find(uint64_t hash) const;
  // Of a hash that is absent. False if that takes a block and there is none.
  [[nodiscard]] bool insert(const Slot& slot);
  // Of a hash that is present.
  void erase(uint64_t hash);
  void clear();
  // Appends up to `count` slots in the order of their hashes, from `first_hash` on.
  void list(uint64_t first_hash, size_t count, std::vector<Slot>& slots) const;

  size_t size() const { return size_; }
  size_t block_count() const { return tables_.size(); }

 private:
  static constexpr size_t kSlots = memory::kBlockBytes / sizeof(Slot);

  struct Table {
    uint64_t first_hash;
    memory::Block block;
    uint32_t count;
  };

  std::span<Slot, kSlots> slots_of(size_t table) const;
  size_t table_of(uint64_t hash) const;
  size_t position_of(size_t table, uint64_t hash) const;
  bool regroup_around(size_t table, bool must_shrink);
  void fill(size_t table, std::span<const Slot> slots);

  memory::Arena& arena_;
  const uint64_t first_hash_;
  const uint64_t last_hash_;
  std::vector<Table> tables_;
  size_t size_ = 0;
  // An operation looks for its hash several times. This is in a table, or null.
  mutable Slot* last_found_ = nullptr;
};

}  // namespace larder::flash
