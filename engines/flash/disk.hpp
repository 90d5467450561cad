// An item goes memory -> staging area -> page, and perhaps on to another page or back to the
// memory. Why no step of that can bring back an older value:
//
// - A key is in the memory or has a stub, never both. Both change only under its shard's lock.
// - Nothing is found but through a stub. A record that has lost its stub is dead for good.
// - Whoever reads or copies a record without the lock acts on it only if, back under the lock, the
//   stub still leads to the same place in the same generation of its page.
// - A page or a load is used again only once no stub leads into it.
//
// A stub holds 64 bits of a secret hash, and the key is in the record. Each operation reads that
// before it acts, but for a plain store: that takes the place of any stub with its hash, so at odds
// of one in 2^64 for each pair of keys it evicts another item, which it cannot tell or count.
#pragma once

#include <deque>

#include "flash/buffers.hpp"
#include "flash/ledger.hpp"
#include "flash/pages.hpp"
#include "flash/staging.hpp"
#include "kit/counters.hpp"
#include "kit/log.hpp"
#include "memory/store.hpp"

namespace larder::flash {

struct Counts : kit::Counters {
  kit::Counter compact_lost{*this, "extstore_compact_lost"};
  kit::Counter compact_rescues{*this, "extstore_compact_rescues"};
  kit::Counter page_allocs{*this, "extstore_page_allocs"};
  kit::Counter page_evictions{*this, "extstore_page_evictions"};
  kit::Counter page_reclaims{*this, "extstore_page_reclaims"};
  kit::Counter objects_evicted{*this, "extstore_objects_evicted"};
  kit::Counter bytes_evicted{*this, "extstore_bytes_evicted"};
  kit::Counter objects_written{*this, "extstore_objects_written"};
  kit::Counter bytes_written{*this, "extstore_bytes_written"};
  kit::Counter raw_bytes_written{*this, "flash_raw_bytes_written"};
  kit::Counter recaches{*this, "recache_from_extstore"};
  kit::Counter misses{*this, "miss_from_extstore"};
  kit::Counter bad_sums{*this, "badcrc_from_extstore"};
  kit::Counter thread_reads{*this, "flash_thread_reads"};
  kit::Counter disk_errors{*this, "disk_errors"};
  kit::Counter damage_errors{*this, "damage_errors"};
  kit::Counter lost{*this, "lost"};
};

// What all parts of the layer use.
struct Disk {
  Disk(memory::Store& upper, const std::vector<File::Settings>& files);

  // Holds the lock of the hash's shard from then on.
  Ledger& enter(memory::Visit& visit, uint64_t hash) {
    visit.enter(store.shards().of(hash));
    return ledger_of(hash);
  }
  Ledger& ledger_of(uint64_t hash) { return ledgers[store.shards().number_of(hash)]; }
  // Under the lock of the shard whose stub leads there.
  uint64_t generation_of(Place place) const {
    return place.is_staged ? staging.generation_of(place) : pages.generation_of(place.address);
  }
  // Drops the item if it is still there, because its record cannot be read or written. Takes the
  // lock.
  bool lose(uint64_t hash, Place place);

  // The index may take half of the memory. Past that, the oldest pages are evicted.
  uint64_t most_slots() const {
    return store.commons().arena.limit_blocks() * memory::kBlockBytes / 2 / Ledger::kBytesPerSlot;
  }
  uint64_t slot_count() const;
  // True unless the cleaner has fallen far behind.
  bool has_room_in(const Ledger& ledger) const {
    return ledger.slot_count() * ledgers.size() < most_slots() / 4 * 5;
  }
  // Sets what the memory gives up for all that the layer holds outside the arena. For one thread.
  void charge();

  memory::Store& store;
  const larder_host& host;
  kit::Log log;
  Counts counts;
  Pages pages;
  Staging staging;
  Buffers buffers;
  // One changes only while no page names it, so whoever holds a stub's lock may read its own.
  memory::Dictionaries dictionaries;
  memory::Encoder encoder{dictionaries};  // the writer's, from when an item is first staged
  std::atomic<size_t> compression_bytes{0};
  std::deque<Ledger> ledgers;

 private:
  size_t charged_blocks_ = 0;
};

}  // namespace larder::flash
