#include "memory/log.hpp"

namespace larder::memory {

char* Log::append(Queue queue, size_t bytes, int64_t now) {
  if (!has_room(queue, bytes)) open(queue, now);
  Segment& segment = *open_[queue];
  char* room = start_of(segment) + segment.used_bytes;
  segment.used_bytes = static_cast<uint16_t>(segment.used_bytes + bytes);
  return room;
}

void Log::open(Queue queue, int64_t now) {
  if (open_[queue] != nullptr) seal(*open_[queue]);
  Segment& segment = segments_[supply_.take()];
  segment = {.opened_at = static_cast<uint32_t>(now), .queue = queue};
  queues_[queue].push(segment);
  ++counts_[queue];
  open_[queue] = &segment;
}

void Log::seal(Segment& segment) {
  if (open_[segment.queue] != &segment) return;
  open_[segment.queue] = nullptr;
  free_if_dead(segment);
}

void Log::unpin() {
  free_if_dead(*std::exchange(pinned_, nullptr));
}

void Log::kill(Record record) {
  Segment& segment = segment_of(record);
  record.mark_dead();
  segment.dead_bytes = static_cast<uint16_t>(segment.dead_bytes + record.bytes());
  // Eviction is already emptying a segment whose front is gone. Compacting it would reprieve the
  // rest.
  const size_t holes = segment.dead_bytes - segment.first_live;
  set_tier(segment, static_cast<unsigned>(1 + (holes - 1) * kTiers / kBlockBytes));
  free_if_dead(segment);
}

void Log::set_tier(Segment& segment, unsigned tier) {
  if (tier == segment.tier) return;
  if (segment.tier != 0) tiers_[segment.tier].remove(segment);
  segment.tier = static_cast<uint8_t>(tier);
  if (tier != 0) tiers_[tier].push(segment);
}

void Log::free_if_dead(Segment& segment) {
  if (segment.dead_bytes != segment.used_bytes) return;
  if (&segment == pinned_ || &segment == open_[segment.queue]) return;
  set_tier(segment, 0);
  schedule_sweep(segment, 0);
  queues_[segment.queue].remove(segment);
  --counts_[segment.queue];
  supply_.give(static_cast<Block>(&segment - segments_));
}

Segment* Log::emptiest(unsigned dead_eighths) const {
  for (unsigned tier = kTiers; tier > dead_eighths; --tier) {
    if (Segment* segment = tiers_[tier].oldest()) return segment;
  }
  return nullptr;
}

void Log::note_expiry(Record record, int64_t expires_at) {
  if (expires_at == 0) return;
  Segment& segment = segment_of(record);
  if (segment.sweep_at == 0 || expires_at < segment.sweep_at) schedule_sweep(segment, expires_at);
}

void Log::schedule_sweep(Segment& segment, int64_t time) {
  if (segment.sweep_at != 0) sweeps_.erase({segment.sweep_at, &segment});
  segment.sweep_at = static_cast<uint32_t>(std::clamp<int64_t>(time, 0, UINT32_MAX));
  if (segment.sweep_at != 0) sweeps_.emplace(segment.sweep_at, &segment);
}

Segment* Log::due_for_sweep(int64_t now) const {
  return !sweeps_.empty() && sweeps_.begin()->first <= now ? sweeps_.begin()->second : nullptr;
}

void Log::discard_all() {
  for (auto& queue : queues_) discarded_.take_all(queue);
  open_ = {};
  counts_ = {};
  tiers_ = {};
  sweeps_.clear();
}

bool Log::free_discarded() {
  Segment* segment = discarded_.oldest();
  if (segment == nullptr) return false;
  if (segment->has_blobs) {
    for_each_live(*segment, [this](Record record) {
      if (!record.is_chunk() && record.blob() != nullptr) record.blob()->disown(supply_);
    });
  }
  discarded_.remove(*segment);
  supply_.give(static_cast<Block>(segment - segments_));
  return true;
}

}  // namespace larder::memory
