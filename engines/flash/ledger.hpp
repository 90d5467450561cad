#pragma once

#include <array>
#include <optional>
#include <vector>

#include "flash/index.hpp"
#include "flash/stub.hpp"
#include "memory/published.hpp"
#include "memory/shard.hpp"

namespace larder::flash {

// The stubs of one shard, at most one for a hash. Needs that shard's lock, but for the totals.
class Ledger {
 public:
  // So that an address fits a slot, those on the disk are multiples of a unit.
  static constexpr unsigned kAddressBits = 38;
  static constexpr size_t kBytesPerSlot = 24;

  Ledger(memory::Commons& commons, memory::Shard& shard, size_t number, unsigned unit_bits);

  std::optional<Stub> find(uint64_t hash) const;
  // Appends up to `count` stubs in the order of their hashes, from `first_hash` on. Returns
  // where to go on, if there may be more.
  std::optional<uint64_t> list(uint64_t first_hash, size_t count, std::vector<Stub>& stubs) const;

  // Both are false, with no effect, if there is no memory. Only a new CAS makes an update need any.
  [[nodiscard]] bool insert(const Stub& stub);
  bool update(const Stub& stub);
  void erase(const Stub& stub);
  // The same, and counted as the memory counts its own.
  void expire(const Stub& stub);
  void evict(const Stub& stub);
  void clear();

  // Notes a use, which `reads_value` or not, in the stub. True if it should go back to the memory.
  bool note_use(Stub& stub, bool reads_value, int64_t now);
  // It knows the last thousand or so.
  bool has_evicted(uint64_t hash) const;

  uint64_t first_hash() const { return first_hash_; }
  uint64_t item_count() const { return items_.get(); }
  uint64_t record_bytes() const { return record_bytes_.get(); }
  uint64_t slot_count() const { return slots_.get(); }
  uint64_t block_count() const { return stubs_.block_count() + cases_.block_count(); }

  // Of values that were delivered. Counters for all shards would be fought over.
  struct Reads {
    uint64_t count;
    uint64_t bytes;
  } reads{};

 private:
  static constexpr size_t kEpochs = 128;

  Index::Slot slot_of(const Stub& stub) const;
  Stub stub_of(const Index::Slot& slot) const;
  bool set_cas(uint64_t hash, std::optional<uint64_t> cas, bool had_one);
  void publish_counts();

  memory::Commons& commons_;
  memory::Shard& shard_;
  const unsigned unit_bits_;
  const uint64_t first_hash_;
  Index stubs_;
  Index cases_;  // for the few whose CAS has changed
  memory::Published<uint64_t> items_, record_bytes_, slots_;

  uint64_t epoch_reads_ = 0;
  uint8_t epoch_ = 0;
  int64_t returned_bytes_ = 0;  // to the memory, beyond what the reads have paid for
  std::array<uint32_t, kEpochs> epoch_times_{};
  std::array<uint32_t, 4096> evicted_{};
};

}  // namespace larder::flash
