#include "memory/eviction/sample.hpp"

namespace larder::memory {

void Sample::fit(uint64_t memory_bytes, unsigned fills) {
  bytes_per_key_.set(fills * memory_bytes / slots_.size());
  for (Published<Entry>& slot : slots_) slot.set({});
}

void Sample::begin(uint64_t hash, Mark mark, size_t item_bytes) {
  slot_of(hash).set({print_of(hash) & 0x3fffff, class_of(mark.history, item_bytes) & 31U,
                     mark.stamp % kStamps, std::min(item_bytes, kMostBytes) & kMostBytes});
}

void Sample::end_followed(uint64_t hash, unsigned now, bool is_hit) {
  const Entry entry = slot_of(hash).get();
  slot_of(hash).set({});
  if (!is_hit || entry.print != print_of(hash)) return;
  hits_[entry.item_class][span_of(age_of(entry.stamp, now))].fetch_add(1,
                                                                       std::memory_order_relaxed);
}

// Hits are rare, and all count. For how long the keys wait, a few of them are enough.
float Sample::survey(unsigned now, unsigned ticks, Observations& observations) {
  const auto bytes_per_key = static_cast<float>(bytes_per_key_.get());
  // Each key stands for one of the ticks, in turn.
  unsigned ticks_ago = 0;
  size_t slots = 0;
  for (size_t keys = 0; slots < slots_.size() && keys < slots_.size() / 4; ++slots) {
    Published<Entry>& slot = slots_[(hand_ + slots) & (slots_.size() - 1)];
    const Entry entry = slot.get();
    if (entry.print == 0) continue;
    ++keys;
    const unsigned age = age_of(entry.stamp, now);
    if (age >= first_age_in(kSpans - 1)) slot.set({});
    ticks_ago = ticks_ago == ticks ? 1 : ticks_ago + 1;
    Observation& seen = observations[entry.item_class];
    if (age >= ticks_ago) seen.ticks[span_of(age - ticks_ago)] += static_cast<float>(ticks);
    const auto item_bytes = static_cast<float>(entry.item_bytes);
    seen.bytes += std::max(item_bytes, bytes_per_key);
    seen.items += std::max(bytes_per_key / item_bytes, 1.0F);
  }
  hand_ += slots;
  return static_cast<float>(slots_.size()) / static_cast<float>(slots);
}

void Sample::collect(unsigned now, unsigned ticks, Observations& observations) {
  const float weight = survey(now, ticks, observations);
  for (unsigned item_class = 0; item_class < kClasses; ++item_class) {
    Observation& seen = observations[item_class];
    seen.bytes *= weight;
    seen.items *= weight;
    for (float& waited : seen.ticks) waited *= weight;
    for (unsigned span = 0; span < kSpans; ++span) {
      std::atomic<uint32_t>& count = hits_[item_class][span];
      if (count.load(std::memory_order_relaxed) == 0) continue;
      seen.hits[span] = static_cast<float>(count.exchange(0, std::memory_order_relaxed));
      // Those that were hit waited too, for half of the time.
      seen.ticks[span] += seen.hits[span] * static_cast<float>(std::min(ticks, span + 1)) / 2;
    }
  }
}

}  // namespace larder::memory
