#include "memory/log.hpp"

namespace larder::memory {

Log::Log(Supply& supply, Segment* segments, Usage& usage)
    : supply_(supply), segments_(segments), usage_(usage) {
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
  segment = {.opened_at = static_cast<uint32_t>(place.now),
             .front_stamp = static_cast<uint16_t>(place.stamp),
             .queue = place.queue};
  if (place.before != nullptr) {
    queues_[place.queue].insert_before(*place.before, segment);
  } else {
    queues_[place.queue].push(segment);
    backlog_.add(segment);
  }
  open_at(place) = &segment;
  publish_front(place.queue);
}

// An entry queue is in order of arrival, so the last such place serves again only if it is near.
Log::Place Log::place_before(Segment& segment) {
  const Place place{segment.queue, segment.opened_at, segment.front_stamp, &segment};
  Segment* last = open_at(place);
  if (last != nullptr && segment.queue < kEntryQueues && last != segment.in_queue.older &&
      (segment.front_stamp - last->front_stamp + kStamps) % kStamps > kLeastAge) {
    open_at(place) = nullptr;
    last->is_cut_short = true;
    rank(*last);
  }
  return place;
}

Segment* Log::take(size_t window_bytes) {
  for (unsigned tries = 0; tries <= kQueues; ++tries) {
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

void Log::pause_judging(size_t judged_bytes, unsigned stamp) {
  pinned_->judged_bytes = static_cast<uint16_t>(judged_bytes);
  pinned_->front_stamp = static_cast<uint16_t>(stamp);
  publish_front(pinned_->queue);
}

void Log::requeue(Queue queue) {
  Segment& segment = *pinned_;
  const Queue from = std::exchange(segment.queue, queue);
  const bool is_empty = segment.dead_bytes == segment.used_bytes;
  for (Segment*& open : open_[from]) {
    if (open != &segment || (from == queue && !is_empty)) continue;
    open = nullptr;
    segment.is_cut_short = true;
  }
  segment.judged_bytes = 0;
  queues_[from].remove(segment);
  queues_[queue].push(segment);
  publish_front(from);
  publish_front(queue);
}

void Log::kill(Record record) {
  Segment& segment = segment_of(record);
  record.mark_dead();
  segment.dead_bytes = static_cast<uint16_t>(segment.dead_bytes + record.bytes());
  rank(segment);
}

// Compacting such a segment would send its items to the back of their queue.
bool Log::is_next_to_go(const Segment& segment) const {
  return segment.queue < kEntryQueues && &segment == oldest(segment.queue);
}

// Frees the segment if all of it is dead, and otherwise lists it for compaction.
void Log::rank(Segment& segment) {
  if (&segment == pinned_ || is_open(segment)) return;
  if (segment.dead_bytes == segment.used_bytes) return free(segment);
  const size_t spare_bytes = segment.is_cut_short ? kBlockBytes - segment.used_bytes : 0;
  const bool stays = is_next_to_go(segment) || &segment == taken_;
  const size_t holes = stays ? 0 : segment.dead_bytes + spare_bytes;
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
  queues_[segment.queue].remove(segment);
  publish_front(segment.queue);
  supply_.give(static_cast<Block>(&segment - segments_));
}

Segment* Log::emptiest(unsigned dead_tiers) const {
  return has_sparse(dead_tiers) ? tiers_[std::bit_width(used_tiers_.get()) - 1].oldest() : nullptr;
}

void Log::publish_front(Queue queue) {
  Segment* front = oldest(queue);
  if (front != nullptr && is_next_to_go(*front)) set_tier(*front, 0);
  usage_.front_stamps[queue].set(front != nullptr ? front->front_stamp : Usage::kEmpty);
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
  for (Queue queue = 0; queue < kQueues; ++queue) {
    discarded_.take_all(queues_[queue]);
    publish_front(queue);
  }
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
  supply_.give(static_cast<Block>(segment - segments_));
  return true;
}

}  // namespace larder::memory
