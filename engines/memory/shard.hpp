#pragma once

#include <string_view>

#include "larder/engine/batch.hpp"
#include "memory/compression/packer.hpp"
#include "memory/eviction/evictor.hpp"
#include "memory/eviction/uses.hpp"
#include "memory/items/items.hpp"
#include "memory/spin_lock.hpp"

namespace larder::memory {

// The keys whose hashes start with the same bits: their lock, and what each operation does to one.
// Every member needs the lock.
//
// An operation that needs a block when there is none has no effect and leaves its status
// LARDER_NOT_RUN. The caller then reclaims memory, perhaps in another shard, and tries again.
class alignas(64) Shard {
 public:
  Shard(Commons& commons, size_t number);

  void lock() { lock_.lock(); }
  void unlock() { lock_.unlock(); }
  // Call after locking: carries out a flush whose time has come.
  void catch_up(int64_t now) {
    if (flush_at_ != 0 && flush_at_ <= now) flush(0, now);
  }

  void get(Batch batch, larder_op& op, uint64_t hash, const Index::Sighting& sighting,
           const Time& time);
  void touch(Batch batch, larder_op& op, uint64_t hash, const Time& time);
  // Whether the condition of a put holds. If not, sets the status.
  bool would_put(larder_op& op, uint64_t hash, Time time);
  // `room` holds at least Blob::share_of the value, and is null if that is nothing. `front` is the
  // rest.
  void put(larder_op& op, uint64_t hash, const Time& time, const char* front, Room* room,
           const Layout* layout);
  // Leaves the operation to `put` unless its value is small and finds space. It must have no room.
  [[gnu::noinline]] void try_small_put(larder_op& op, uint64_t hash,
                                       const Index::Sighting& sighting, const Time& time);
  void remove(larder_op& op, uint64_t hash, Time time);
  void count(larder_op& op, uint64_t hash, Time time);
  void relabel(larder_op& op, uint64_t hash, Time time);
  [[gnu::noinline]] void flush(int64_t due_at, int64_t now);

  int64_t flush_at() const { return flush_at_; }
  uint64_t last_cas() const { return last_cas_; }
  uint64_t next_cas() { return last_cas_ += uint64_t{1} << commons_.shard_bits; }
  void skip_cas_past(uint64_t cas);

  Events& events() { return events_; }
  Items& items() { return items_; }
  Uses& uses() { return uses_; }
  Evictor& evictor() { return evictor_; }
  Packer& packer() { return packer_; }

 private:
  // A new version of an item.
  struct Draft : Form {
    uint64_t hash;
    std::string_view key;
    std::string_view pattern = key;
  };

  Items::Entry find_live(larder_op& op, uint64_t hash, Time time);
  Items::Entry unless_expired(Items::Entry entry, larder_op& op, uint64_t hash, Time time);
  void put_over(Items::Entry found, larder_op& op, uint64_t hash, const Time& time,
                const char* front, Room* room, const Layout* layout);
  bool is_below(Record record, larder_op& op, uint64_t hash, const Time& time) const;
  [[gnu::noinline]] void get_any(Batch batch, larder_op& op, uint64_t hash, const Time& time);
  [[gnu::noinline]] void miss(larder_op& op, uint64_t hash, const Time& time);
  void hit(Batch batch, larder_op& op, Record record, uint64_t hash, const Time& time);
  Fields fields_of(const larder_item& item, bool is_dated, Time time) const;
  Record set_label(const Items::Entry& entry, Fields fields, larder_op& op, uint64_t hash,
                   Time time);
  Record write(const Items::Entry& old, const Draft& draft, Time time, larder_op& op);
  Record write_anew(const Items::Entry& old, const Draft& draft, Time time, larder_op& op);
  bool parse_counter(Record record, uint64_t& count) const;

  SpinLock lock_;
  Commons& commons_;
  const size_t number_;
  int64_t flush_at_ = 0;
  uint64_t last_cas_;
  Events events_{};
  Items items_;
  Uses uses_;
  Evictor evictor_;
  Packer packer_;
};

}  // namespace larder::memory
