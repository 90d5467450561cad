// What a shard records of how its items are used, for the policy to act on. A hit restamps its item
// at most once in a tick, and moves nothing.
#include "memory/shard.hpp"

namespace larder::memory {

void Shard::note_use(Record record, uint64_t hash, bool is_read) {
  Policy& policy = commons_.policy;
  const unsigned now = policy.now();
  const unsigned age = age_of(record.stamp(), now);
  const size_t bytes = record.item_bytes();
  Standing standing = record.standing();
  if (standing == Standing::kNew) {
    const bool is_young = age < kLeastAge;
    const bool is_first_read = is_read && !record.was_fetched();
    const bool is_unasked = stage_of(log_.queue_of(record)) == Stage::kUnasked;
    if (is_read && !is_young) policy.note_read(hash);
    // The read that an item was stored for says nothing of later ones.
    if (is_first_read ? is_young || is_unasked : is_young && !is_read) return;
    policy.note_removal(hash);
    standing = Standing::kUsed;
  } else if (record.stamp() == now) {
    return;
  } else if (record.is_main()) {
    if (is_read && age >= kLeastAge) standing = Standing::kProven;
    const unsigned band = band_of(bytes);
    usage_.main_bytes_by_stamp[band][record.stamp()] -= bytes;
    usage_.main_bytes_by_stamp[band][now] += bytes;
    if (is_read) usage_.bands[band].main_hit_bytes += bytes;
    for (unsigned zone = 0; zone < kZones && is_read; ++zone) {
      if (age >= policy.zone_age(band, zone)) usage_.bands[band].hit_bytes[zone] += bytes;
    }
  }
  record.set_use(standing, now);
  if (!is_read) usage_.rewritten_bytes += bytes;
  if (is_read && record.was_fetched()) usage_.reread_bytes += bytes;
  // Ticks must pass without writes too, or nothing would tell the items in use from the rest.
  add_activity(bytes);
}

void Shard::note_miss(uint64_t hash) {
  misses_.remember(hash);
  commons_.policy.note_read(hash);
  commons_.policy.note_removal(hash);
}

void Shard::note_arrival(Record record, uint64_t hash, Queue queue, bool is_new_key) {
  const size_t bytes = record.item_bytes();
  const unsigned band = band_of(bytes);
  const bool is_main = stage_of(queue) == Stage::kMain;
  if (is_new_key && !is_main) {
    usage_.entered_bytes[queue] += bytes;
    usage_.entered_items[band] += 1;
  }
  if (is_new_key && is_main && ghost_.forget(hash)) {
    ++events_.ghost_hits;
    usage_.returned_bytes += bytes;
  }
  add_activity(is_new_key ? 16 * bytes : bytes);
  note_written(bytes);
  usage_.bands[band].items += 1;
  usage_.bands[band].bytes += bytes;
  record.set_use(Standing::kNew, commons_.policy.now());
  is_main ? promote(record) : commons_.policy.note_entry(hash, queue);
}

void Shard::promote(Record record) {
  const size_t bytes = record.item_bytes();
  usage_.bands[band_of(bytes)].main_bytes += bytes;
  usage_.main_bytes_by_stamp[band_of(bytes)][record.stamp()] += bytes;
  record.set_use(Standing::kMain, record.stamp());
}

void Shard::give_another_lap(Record record) {
  const unsigned stamp = commons_.policy.now();
  auto& bytes_by_stamp = usage_.main_bytes_by_stamp[band_of(record.item_bytes())];
  bytes_by_stamp[record.stamp()] -= record.item_bytes();
  bytes_by_stamp[stamp] += record.item_bytes();
  record.set_use(Standing::kMain, stamp);
}

void Shard::note_departure(Record record) {
  const size_t bytes = record.item_bytes();
  const unsigned band = band_of(bytes);
  usage_.bands[band].items -= 1;
  usage_.bands[band].bytes -= bytes;
  if (!record.is_main()) return;
  usage_.bands[band].main_bytes -= bytes;
  usage_.main_bytes_by_stamp[band][record.stamp()] -= bytes;
}

void Shard::add_activity(size_t sixteenths) {
  constexpr size_t kBytesAtATime = 8 << 10;
  activity_ += sixteenths;
  if (activity_ >= 16 * kBytesAtATime) commons_.policy.advance(std::exchange(activity_, 0) / 16);
}

// Refreshes the hints, once for each block's worth.
void Shard::note_written(size_t bytes) {
  unpublished_bytes_ += bytes;
  if (unpublished_bytes_ < kBlockBytes) return;
  log_.backlog().note_written(unpublished_bytes_);
  lately_written_bytes_ += std::exchange(unpublished_bytes_, 0);

  // Past this many, the hardware notices the stream by itself.
  constexpr size_t kMaxLines = 8;
  uint64_t held_bytes = 0;
  for (const Usage::Band& band : usage_.bands) held_bytes += band.bytes.get();
  held_bytes -= std::min(held_bytes, usage_.saved_bytes.get());
  const size_t lines = std::min(held_bytes / (item_count() + 1) / 64 + 2, kMaxLines);
  if (lines != lines_per_item()) lines_per_item_.set(lines);

  // A cache whose items all but fit copies up to 15 bytes for each one freed, so as to lose none.
  // One that must evict anyway gains little by that, and copies at most three.
  constexpr size_t kMostTiers = Log::kTiers / 4;
  constexpr size_t kMemoryBytes = 2 << 20;
  const size_t tiers = std::min(1 + 6 * lately_evicted_bytes_ / lately_written_bytes_, kMostTiers);
  if (tiers != tolerated_dead_tiers()) tolerated_dead_tiers_.set(static_cast<unsigned>(tiers));
  if (lately_written_bytes_ > kMemoryBytes) {
    lately_written_bytes_ /= 2;
    lately_evicted_bytes_ /= 2;
  }
}

void Shard::forget_usage() {
  usage_.saved_bytes.set(0);
  for (unsigned number = 0; number < kBands; ++number) {
    Usage::Band& band = usage_.bands[number];
    if (band.main_bytes.get() != 0) {
      for (auto& bytes : usage_.main_bytes_by_stamp[number]) bytes.set(0);
    }
    band.items.set(0);
    band.bytes.set(0);
    band.main_bytes.set(0);
  }
}

uint64_t Shard::item_count() const {
  uint64_t items = 0;
  for (const Usage::Band& band : usage_.bands) items += band.items.get();
  return items;
}

}  // namespace larder::memory
