#include "memory/eviction/first_reads.hpp"

namespace larder::memory {

void FirstReads::vacate(Published<Sample>& slot) {
  const Sample sample = slot.get();
  if (sample.print == 0) return;
  uint32_t& waiting = queues_[sample.queue].waiting[sample.stamp];
  if (waiting != 0) --waiting;
  slot.set({});
}

void FirstReads::add(uint64_t hash, Queue queue, unsigned now) {
  Published<Sample>& slot = slots_[hash % kSlots];
  vacate(slot);
  slot.set({.print = print_of(hash) & ((1U << 19) - 1), .queue = queue & 7U, .stamp = now & 1023U});
  ++queues_[queue].waiting[now];
  queues_[queue].idle_ticks = 0;
}

void FirstReads::note_read(uint64_t hash, unsigned now) {
  if (!holds(hash)) return;
  const Sample sample = slot_of(hash).get();
  const unsigned age = age_of(sample.stamp, now);
  if (age < kLeastAge) return;
  History& history = queues_[sample.queue];
  if (age < kHorizon && history.waiting[sample.stamp] != 0) ++history.reads[age];
}

void FirstReads::forget(uint64_t hash) {
  if (holds(hash)) vacate(slots_[hash % kSlots]);
}

void FirstReads::tick(unsigned now) {
  constexpr float kFade = 1 - 1.0F / kTicksPerFill;
  constexpr float kNegligible = 1e-6F;
  const auto fade = [](float count) { return count > kNegligible ? count * kFade : 0; };
  for (History& history : queues_) {
    if (history.idle_ticks > kHorizon) continue;
    ++history.idle_ticks;
    for (unsigned age = 0; age < kHorizon; ++age) {
      const auto waiting = static_cast<float>(history.waiting[(now - age) % kStamps]);
      history.reads[age] = fade(history.reads[age]);
      history.ticks_waited[age] = fade(history.ticks_waited[age]) + waiting;
    }
    history.waiting[(now - kHorizon) % kStamps] = 0;
  }
}

void FirstReads::set_inflow(unsigned band, float items_per_tick) {
  // At this rate a sample lasts several fills before another takes its slot.
  constexpr float kMostSamplesPerTick = 64;
  const auto skip = static_cast<uint32_t>(std::min(items_per_tick / kMostSamplesPerTick, 1e9F));
  skip_masks_[band].set(std::bit_ceil(skip + 1) - 1);
}

float FirstReads::yield(Queue queue, unsigned age, unsigned reach) const {
  // The best of many spans is partly luck, which this much is allowed for.
  constexpr float kLuckyReads = 0.5;
  const History& history = queues_[queue];
  float reads = -kLuckyReads;
  float ticks_waited = 1;
  float best = 0;
  for (; age < std::min(reach, kHorizon); ++age) {
    reads += history.reads[age];
    ticks_waited += history.ticks_waited[age];
    if (reads > best * ticks_waited) best = reads / ticks_waited;
  }
  return best;
}

float FirstReads::share_read(Queue queue, unsigned age, unsigned reach) const {
  const History& history = queues_[queue];
  float unread = 1;
  for (; age < std::min(reach, kHorizon); ++age) {
    unread *= 1 - std::min(history.reads[age] / (history.ticks_waited[age] + 1), 1.0F);
  }
  return 1 - unread;
}

float FirstReads::share_followed(Queue queue, unsigned age, unsigned later) const {
  const History& history = queues_[queue];
  return history.ticks_waited[later] / std::max(history.ticks_waited[age], 0.01F);
}

}  // namespace larder::memory
