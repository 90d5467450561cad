#include "memory/items/log.hpp"

namespace larder::memory {

Log::Log(Supply& supply, Segment* segments, Candidates& candidates, size_t shard)
    : supply_(supply), segments_(segments), candidates_(candidates), shard_(shard) {
  publish_first_stale();
}

char* Log::append(Place place, size_t bytes) {
  if (room(place) < bytes) open(place);
  Segment& segment = *open_at(place);
  char* at = start_of(segment) + segment.used_bytes;
  segment.used_bytes = static_cast<uint16_t>(segment.used_bytes + bytes);
  return at;
}

void Log::open(Place place) {
  if (Segment* full = std::exchange(open_at(place), nullptr)) rank(*full);
  Segment& segment = segments_[supply_.take()];
  segment = {.stream = place.stream, .opened_at = static_cast<uint32_t>(place.now)};
  candidates_.open(block_of(segment), shard_, reserve_of(place.stream));
  in_use_.push(segment);
  if (!place.is_examined) backlog_.add(segment);
  open_at(place) = &segment;
}

void Log::close(const Segment& segment) {
  for (Segment*& open : open_[segment.stream]) {
    if (open == &segment) open = nullptr;
  }
}

Segment* Log::take(size_t window_bytes) {
  for (unsigned tries = 0; tries <= kStreams; ++tries) {
    set_taken(backlog_.next(window_bytes));
    if (taken_ == nullptr || taken_->examined_bytes < taken_->used_bytes) break;
    note_examined(taken_->used_bytes);
  }
  return taken_;
}

void Log::note_examined(size_t end) {
  Segment& segment = *taken_;
  segment.examined_bytes = static_cast<uint16_t>(end);
  if (end < segment.used_bytes) return;
  backlog_.remove(segment);
  if (is_open(segment)) backlog_.add(segment);
  set_taken(nullptr);
}

void Log::set_taken(Segment* segment) {
  if (segment == taken_) return;
  if (Segment* last = std::exchange(taken_, segment)) rank(*last);
  if (segment != nullptr) set_tier(*segment, 0);
}

void Log::unpin() {
  rank(*std::exchange(pinned_, nullptr));
}

void Log::kill(Record record) {
  Segment& segment = segment_of(record);
  segment.dead_bytes = static_cast<uint16_t>(segment.dead_bytes + record.bytes());
  record.mark_dead();
  rank(segment);
}

// Frees the segment if all of it is dead, and otherwise lists it for compaction.
void Log::rank(Segment& segment) {
  if (&segment == pinned_ || is_open(segment)) return;
  if (segment.dead_bytes == segment.used_bytes) return free(segment);
  const size_t holes = &segment == taken_ ? 0 : segment.dead_bytes;
  set_tier(segment, static_cast<unsigned>((holes * kTiers + kBlockBytes - 1) / kBlockBytes));
}

void Log::set_tier(Segment& segment, unsigned tier) {
  if (tier == segment.tier) return;
  uint32_t used_tiers = used_tiers_.get();
  if (segment.tier != 0) {
    tiers_[segment.tier].remove(segment);
    if (tiers_[segment.tier].oldest() == nullptr) used_tiers &= ~(1U << segment.tier);
  }
  segment.tier = static_cast<uint8_t>(tier);
  if (tier != 0) {
    tiers_[tier].push(segment);
    used_tiers |= 1U << tier;
  }
  if (used_tiers != used_tiers_.get()) used_tiers_.set(used_tiers);
}

void Log::free(Segment& segment) {
  if (&segment == taken_) taken_ = nullptr;
  backlog_.remove(segment);
  set_tier(segment, 0);
  schedule_sweep(segment, 0);
  in_use_.remove(segment);
  candidates_.close(block_of(segment));
  supply_.give(block_of(segment));
}

Segment* Log::emptiest(unsigned dead_tiers) const {
  return has_sparse(dead_tiers) ? tiers_[std::bit_width(used_tiers_.get()) - 1].oldest() : nullptr;
}

void Log::publish_first_stale() {
  const int64_t first_sweep = sweeps_.empty() ? INT64_MAX : sweeps_.begin()->first;
  first_stale_at_.set(discarded_.oldest() != nullptr ? 0 : first_sweep);
}

void Log::note_expiry(Record record, int64_t expires_at) {
  if (expires_at == 0) return;
  Segment& segment = segment_of(record);
  if (segment.sweep_at == 0 || expires_at < segment.sweep_at) schedule_sweep(segment, expires_at);
}

void Log::schedule_sweep(Segment& segment, int64_t time) {
  if (segment.sweep_at == 0 && time == 0) return;
  if (segment.sweep_at != 0) sweeps_.erase({segment.sweep_at, &segment});
  segment.sweep_at = static_cast<uint32_t>(std::clamp<int64_t>(time, 0, UINT32_MAX));
  if (segment.sweep_at != 0) sweeps_.emplace(segment.sweep_at, &segment);
  publish_first_stale();
}

Segment* Log::due_for_sweep(int64_t now) const {
  return !sweeps_.empty() && sweeps_.begin()->first <= now ? sweeps_.begin()->second : nullptr;
}

void Log::discard_all() {
  discarded_.take_all(in_use_);
  open_ = {};
  taken_ = nullptr;
  backlog_ = {};
  tiers_ = {};
  used_tiers_.set(0);
  sweeps_.clear();
  publish_first_stale();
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
  publish_first_stale();
  candidates_.close(block_of(*segment));
  supply_.give(block_of(*segment));
  return true;
}

}  // namespace larder::memory
