#include "flash/staging.hpp"

#include <chrono>

namespace larder::flash {

Staging::Staging(memory::Arena& arena) : arena_(arena) {
  for (const Load& load : loads_) madvise(load.bytes.data(), kMappedBytes, MADV_NOHUGEPAGE);
  fit(arena.limit_blocks() * memory::kBlockBytes);
}

size_t Staging::fit(uint64_t memory_bytes) {
  const std::lock_guard lock(mutex_);
  load_bytes_ = std::clamp<size_t>(memory_bytes / 64, 64 << 10, 8 << 20);
  publish();
  return loads_[0].touched_bytes + loads_[1].touched_bytes;
}

void Staging::publish() {
  const size_t spare = 2 * load_bytes_ / memory::kBlockBytes;
  const size_t borrowed = loads_[0].borrowed_blocks + loads_[1].borrowed_blocks;
  arena_.hold_back(spare - std::min(spare, borrowed));
  // Past the spare blocks, an eviction would free nothing.
  is_full_ = loads_[filling_].held_bytes() >= load_bytes_ || borrowed > spare;
}

std::optional<Place> Staging::add(uint64_t hash, std::string_view key, memory::Record record,
                                  Time time) {
  const larder_item item = record.describe(time);
  const Wrapping wrapping{hash,
                          record.blob(),
                          {.cas = item.cas,
                           .flags = item.flags,
                           .value_bytes = item.value_bytes,
                           .stored_bytes = item.value_bytes,
                           .accessed_on = static_cast<uint32_t>(time.date_of(item.accessed_at)),
                           .key_bytes = static_cast<uint8_t>(key.size())}};
  size_t front_bytes = item.value_bytes - (wrapping.blob ? wrapping.blob->bytes() : 0);
  const size_t bytes = sizeof wrapping + key.size() + front_bytes;

  std::unique_lock lock(mutex_);
  Load& load = loads_[filling_];
  if (is_closed_ || load.copied_bytes + bytes > kMappedBytes) return std::nullopt;
  const Place place{filling_ << 32 | load.copied_bytes, true};
  char* at = load.bytes.data() + load.copied_bytes;
  memory::store(at, wrapping);
  at += sizeof wrapping;
  at += key.copy(at, key.size());
  record.for_each_piece([&](std::string_view piece) {
    const size_t copied = piece.copy(at, front_bytes);
    at += copied;
    front_bytes -= copied;
  });

  const bool was_ready = load.held_bytes() >= load_bytes_ / 2;
  load.copied_bytes += bytes;
  ++load.items;
  ++items_;
  if (wrapping.blob != nullptr) {
    wrapping.blob->lend();
    load.borrowed_blocks += wrapping.blob->block_count();
  }
  if (wrapping.blob != nullptr || load.held_bytes() >= load_bytes_) publish();
  const bool is_ready = load.held_bytes() >= load_bytes_ / 2;
  lock.unlock();
  if (is_ready && !was_ready) is_ready_.notify_one();
  return place;
}

size_t Staging::fullness() const {
  const std::lock_guard lock(mutex_);
  return is_full_ ? 100 : 100 * loads_[filling_].held_bytes() / load_bytes_;
}

Staging::Parcel Staging::at(Place place) const {
  const char* start = loads_[place.address >> 32].bytes.data() + (place.address & UINT32_MAX);
  const auto [hash, blob, head] = memory::load<Wrapping>(start);
  const std::string_view key(start + sizeof(Wrapping), head.key_bytes);
  const std::string_view front(key.end(), head.value_bytes - (blob ? blob->bytes() : 0));
  return {hash, place, head, key, front, blob};
}

bool Staging::take_load() {
  std::unique_lock lock(mutex_);
  const Load& load = loads_[filling_];
  do {
    is_ready_.wait_for(lock, std::chrono::milliseconds(500), [&] {
      return is_closed_ || std::exchange(is_hurried_, false) ||
             load.held_bytes() >= load_bytes_ / 2;
    });
  } while (load.items == 0 && !is_closed_);
  if (load.items == 0) return false;
  filling_ = 1 - filling_;
  publish();
  return true;
}

void Staging::release_load() {
  for_each_taken([](const Parcel& parcel) {
    if (parcel.blob != nullptr) memory::Blob::end_loan(const_cast<memory::Blob*>(parcel.blob));
  });
  const std::lock_guard lock(mutex_);
  Load& load = loads_[1 - filling_];
  ++load.generation;
  load.touched_bytes = std::max(load.touched_bytes, load.copied_bytes);
  if (load.touched_bytes > 4 * load_bytes_) {
    madvise(load.bytes.data(), std::exchange(load.touched_bytes, 0), MADV_DONTNEED);
  }
  load.copied_bytes = load.borrowed_blocks = 0;
  items_ -= std::exchange(load.items, 0);
  publish();
}

void Staging::hurry() {
  const std::lock_guard lock(mutex_);
  is_hurried_ = true;
  is_ready_.notify_one();
}

void Staging::close() {
  const std::lock_guard lock(mutex_);
  is_closed_ = true;
  is_ready_.notify_one();
}

}  // namespace larder::flash
