#pragma once

#include <memory>
#include <string>
#include <vector>

#include "memory/items/record.hpp"
#include "memory/items/room.hpp"

namespace larder::memory {

// Copies of the values in a stretch of one segment, to be compressed while its shard is unlocked.
struct Parcel {
  // A shorter value cannot save more than it takes to say that it is compressed.
  static constexpr size_t kLeastValueBytes = 32;
  static constexpr size_t kFreeValueBytes = 2 * kBlockBytes;

  struct Entry {
    Record record;  // not to be followed without the lock
    uint64_t tenant;
    size_t value_at;
    size_t value_bytes;
    size_t frames_at = 0;
    Compression compression{};   // none if it did not pay
    std::unique_ptr<Room> room;  // with Blob::share_of the frames
  };

  std::string_view value_of(const Entry& entry) const {
    return {&values[entry.value_at], entry.value_bytes};
  }
  std::string_view frames_of(const Entry& entry) const {
    return {&frames[entry.frames_at], entry.compression.bytes};
  }

  void clear() {
    constexpr size_t kKeptBytes = 256 << 10;
    entries.clear();
    for (PagedString* buffer : {&values, &frames}) {
      buffer->capacity() > kKeptBytes ? PagedString().swap(*buffer) : buffer->clear();
    }
  }

  // The longest value for which memory has been set aside. A longer one raises this and ends the
  // stretch before it, so that the process never grows first.
  size_t afforded_bytes = kFreeValueBytes;
  bool is_cut_short = false;
  size_t end = 0;         // of the stretch, in its segment
  size_t held_bytes = 0;  // by the items there
  std::vector<Entry> entries;
  PagedString values;
  PagedString frames;
};

}  // namespace larder::memory
