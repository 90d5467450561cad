#pragma once

#include <array>
#include <condition_variable>
#include <mutex>
#include <optional>

#include "flash/head.hpp"
#include "flash/stub.hpp"
#include "memory/items/mapping.hpp"
#include "memory/items/record.hpp"

namespace larder::flash {

// Items on their way from the memory to the disk, in two loads: one fills while the other is
// written. A large value is not copied. Its blocks are borrowed, and as many that were held back in
// the arena are let go in their place, so that its eviction frees memory at once. Thread-safe.
class Staging {
 public:
  // An item in a load. It stays as it is for as long as a stub leads to it.
  struct Parcel {
    uint64_t hash;
    Place place;
    Head head;  // without the sums
    std::string_view key;
    std::string_view front;    // of the value
    const memory::Blob* blob;  // the rest of it, or null
  };

  explicit Staging(memory::Arena& arena);
  Staging(const Staging&) = delete;
  Staging& operator=(const Staging&) = delete;

  // Sizes the loads for a memory limit. Returns what they hold outside the arena.
  size_t fit(uint64_t memory_bytes);

  // Under the lock of the record's shard. Nothing if it is far past `is_full`.
  std::optional<Place> add(uint64_t hash, std::string_view key, memory::Record record, Time time);
  bool is_full() const { return is_full_.load(std::memory_order_relaxed); }
  size_t item_count() const { return items_.load(std::memory_order_relaxed); }
  // In hundredths.
  size_t fullness() const;

  // Under the lock of the shard whose stub leads there.
  Parcel at(Place place) const;
  uint64_t generation_of(Place place) const { return loads_[place.address >> 32].generation; }

  // For the writer. Waits for a load that is worth writing, or has waited a while. False once it is
  // closed and empty.
  bool take_load();
  template <typename Visit>
  void for_each_taken(Visit visit) const {
    const size_t load = 1 - filling_;
    for (size_t offset = 0; offset < loads_[load].copied_bytes;) {
      const Parcel parcel = at({load << 32 | offset, true});
      offset += sizeof(Wrapping) + parcel.key.size() + parcel.front.size();
      visit(parcel);
    }
  }
  // Once no stub leads into it.
  void release_load();
  // Has what there is written now.
  void hurry();
  void close();

 private:
  // A thread that has seen room goes on to evict from a whole segment, so this is far more than a
  // load. It is only address space.
  static constexpr size_t kMappedBytes = 24 << 20;

  // The key and the front follow it.
  struct Wrapping {
    uint64_t hash;
    memory::Blob* blob;
    Head head;
  };

  struct Load {
    memory::Mapping<char> bytes{kMappedBytes};
    size_t touched_bytes = 0;
    uint64_t generation = 0;
    size_t copied_bytes = 0;
    size_t borrowed_blocks = 0;
    size_t items = 0;

    size_t held_bytes() const { return copied_bytes + borrowed_blocks * memory::kBlockBytes; }
  };

  void publish();

  memory::Arena& arena_;
  mutable std::mutex mutex_;
  std::condition_variable is_ready_;
  std::array<Load, 2> loads_;
  size_t load_bytes_ = 0;
  size_t filling_ = 0;
  bool is_hurried_ = false;
  bool is_closed_ = false;
  std::atomic<size_t> items_{0};
  alignas(64) std::atomic<bool> is_full_{false};
};

}  // namespace larder::flash
