// A disk engine is a Store, which keeps records by key, under a DiskEngine, which does the rest:
//
//   worker -+-> read threads --+-> answered
//           |                  v
//           +--------------> Writer --> Syncer --> answered          Janitor, on its own
//
// There is one Writer, so operations on a key are atomic without locks. It gives the store all the
// writes that have queued up as one commit, and the Syncer syncs once for all commits that wait.
// Expiry, flush and eviction make a record dead (see Horizon); the Janitor has it purged later.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "disk/common/fault.hpp"
#include "disk/common/record.hpp"
#include "kit/rules.hpp"

namespace larder::disk {

using Ops = std::span<larder_op* const>;

struct Change {
  std::string_view key;
  Record record;  // of a removal, only the generation counts
  bool removes = false;
  std::optional<Fault> fault;  // set by the store if the change was not made
};

struct ListStep {
  std::string cursor;
  uint64_t damaged_places = 0;  // that it went past, and logged
};

// How a store fills max_size, in percent of it.
struct Watermarks {
  uint64_t evict_to;
  uint64_t purge_from;
  uint64_t refuse_from;
};

// Every function may block and throw Fault, and may be called from any thread, unless it says
// otherwise. Dead records are read and listed like live ones.
class Store {
 public:
  // Gets the record of an operation's key, or a fault, or neither if there is no record. They are
  // valid during the call, which must not use the store. Returns whether to go on.
  using OnRead = std::function<bool(larder_op&, const Record*, const Fault*)>;
  using OnListed = std::function<void(std::string_view key, const Header&)>;

  virtual ~Store() = default;

  // Reads in order, and never throws Fault. The value may be left out unless needs_value(op).
  virtual void read(Ops ops, const OnRead& on_read) = 0;
  // Lists up to `limit` records from `cursor` on. The first and last cursors are empty. Only a
  // store whose keys are in order is given a prefix.
  virtual ListStep list(std::string_view prefix, std::string_view cursor, size_t limit,
                        const OnListed& on_listed) = 0;
  virtual bool is_ordered() const { return false; }

  // For the Writer. The keys differ. Each change is atomic, and survives the death of the process.
  virtual void commit(std::span<Change> changes) = 0;
  // Makes all finished commits survive a power cut.
  virtual void sync() = 0;

  // As LARDER_OP_BACKUP. For one thread.
  virtual void back_up(Batch /*batch*/, larder_op& op) { op.status = LARDER_UNSUPPORTED; }

  // For the Janitor. `recover` is called a few times a second. `purge` removes what is purgeable,
  // going past damage. `purge_flushed` may be quicker, and is also called at start; it returns
  // false to be called again.
  virtual void recover() = 0;
  virtual void purge() = 0;
  virtual bool purge_flushed() = 0;
  // Purges only as much of what is evicted as brings claimed_bytes() down to the goal, for a store
  // that would drop the rest in time anyway. False if that freed too little.
  virtual bool shed(uint64_t /*goal_bytes*/) { return false; }
  // Whether writes are refused until the disk has room.
  virtual bool is_disk_full() const { return false; }
  virtual bool is_worth_purging(uint64_t dead_bytes, uint64_t live_bytes) const = 0;

  virtual Watermarks watermarks() const = 0;
  // What an item adds to used_bytes(), at most.
  virtual uint64_t footprint_bytes(std::string_view key, uint64_t value_bytes) const = 0;
  // How many bytes of footprint lie in each byte on disk, on average.
  virtual double compression_ratio() { return 1; }
  virtual uint64_t used_bytes() = 0;
  // What counts against max_size: also what the store may come to need without further writes.
  virtual uint64_t claimed_bytes() { return used_bytes(); }
  // Whether that figure may still change with no further write.
  virtual bool is_in_flux() = 0;
  // Otherwise the Janitor keeps Context::item_count close to the truth.
  virtual bool counts_items() const { return true; }
  // Emits curr_items, and any figures of the store's own.
  virtual void emit_stats(Batch batch) = 0;
};

// A touch writes the whole record again.
inline bool needs_value(const larder_op& op) {
  return kit::needs_old_value(op) || op.kind == LARDER_OP_TOUCH || op.kind == LARDER_OP_RELABEL;
}

}  // namespace larder::disk
