#pragma once

#include <array>
#include <atomic>
#include <optional>

#include "memory/eviction/sample.hpp"

namespace larder::memory {

// Says what an item is worth: the hits that it is expected to earn for each byte and each tick that
// it stays. This is its hit density (Beckmann, Chen and Cidon, NSDI 2018), and the least dense
// goes. It knows nothing of where items lie.
//
// One serves all shards, since a shard that holds a few large items could learn nothing from them.
// Thread-safe, and no call waits for another.
class Policy {
 public:
  explicit Policy(uint64_t memory_bytes) : Policy(memory_bytes, Sample::slots_for(memory_bytes)) {}
  // `sample_slots` is a power of two.
  Policy(uint64_t memory_bytes, size_t sample_slots);

  uint64_t memory_bytes() const { return memory_bytes_; }
  void resize(uint64_t memory_bytes);

  // For where the larger items, once evicted, can still be read from a disk. Call it before any
  // other.
  void favour_below(size_t item_bytes) { favoured_below_ = item_bytes; }

  unsigned now() const { return now_.get(); }
  // Lets time pass, by so many bytes of new items.
  void advance(size_t bytes);
  size_t tick_bytes() const { return tick_bytes_.get(); }

  // The item now has this mark, by a hit or by a write.
  void note_use(uint64_t hash, Mark mark, size_t item_bytes, bool is_hit) {
    if (!sample_.follows(hash, item_bytes)) return;
    if (is_hit || mark.history == History::kWritten) note_turn();
    sample_.end(hash, mark.stamp, is_hit);
    sample_.begin(hash, mark, item_bytes);
  }
  void note_miss(uint64_t hash) {
    note_turn();
    sample_.end(hash, now(), true);
  }
  // One of these calls is about to come.
  void foresee(uint64_t hash) const { sample_.foresee(hash); }
  // It was deleted or has expired. The policy is not told of evictions.
  void note_removal(uint64_t hash) { sample_.end(hash, now(), false); }

  float density(Mark mark, size_t item_bytes, unsigned least_age = 0) const {
    const unsigned age = std::max(age_of(mark.stamp, now()), least_age);
    const Worth worth = table_[class_of(mark.history, item_bytes)][kSpanOfAge[age]].get();
    const auto bytes = static_cast<float>(static_cast<int64_t>(item_bytes));
    const auto ticks = static_cast<float>(age + kHeadStart);
    const float density = (worth.for_item * ticks + worth.for_byte * bytes) / (bytes * ticks);
    return item_bytes < favoured_below_ ? kFavour * density : density;
  }
  // The same, leaving out that it is too young to go.
  float prospect(Mark mark, size_t item_bytes) const {
    return density(mark, item_bytes, least_age_of(mark.history));
  }

  // For how many ticks `learn` has not been called.
  unsigned unlearnt_ticks() const { return age_of(learnt_at_.get(), now()); }
  // Folds the sample into the evidence, and publishes new densities. Does nothing if another thread
  // is at it. Thanks to compression, the memory holds `stretch` times its size.
  void learn(float stretch);
  // Past this, ticks would be too coarse for any raw items among the compressed ones.
  static constexpr float kMostStretch = 4;

  // A new item stays for at least a whole tick, so that the request that stored it can read it.
  static constexpr unsigned kLeastAge = 2;

 private:
  // Hope falls as 1 / (age + this): for a quarter of a fill, an item is still new.
  static constexpr unsigned kHeadStart = kTicksPerFill / 4;
  // A miss costs about so many reads of a disk.
  static constexpr float kFavour = 1000;

  // It takes several ticks to see that the load has changed. Till then, the evidence of the last
  // one must not turn away a burst as it arrives.
  static constexpr unsigned kLeastUnreadAge = kTicksPerFill / 8;

  static constexpr unsigned least_age_of(History history) {
    return history == History::kWritten ? kLeastUnreadAge : kLeastAge;
  }

  struct alignas(8) Worth {
    float for_item;  // from evidence
    float for_byte;  // from hope
  };

  // The hits of the last few ticks, beside those that the evidence foretold.
  struct Surprise {
    // Of the evidence, in powers of e for each tick.
    float fade() const;

    float seen = 0;
    float foretold = 0;
  };

  // When the items of one class are hit.
  class Evidence {
   public:
    // Call these two in turn.
    Surprise compare_with(const Observation& seen);
    void add(const Observation& seen, float ticks, float fill_bytes,
             std::optional<Surprise> of_all_classes);
    // For each age, the hits for each tick if an item is kept for the best further time.
    std::array<float, kSpans> best_rates() const;
    // How many memories' worth have been watched, for how many ticks.
    float watched() const { return watched_; }

   private:
    float rate(unsigned span) const;

    std::array<float, kSpans> hits_{};
    std::array<float, kSpans> ticks_{};
    float watched_ = 0;
    Surprise surprise_;
  };

  // What a class's hope is measured against.
  struct Watch {
    float watched;
    float idle_bytes;
  };

  void note_turn() {
    if (!has_had_turn_.get()) has_had_turn_.set(true);
  }
  Watch watch_of(unsigned band, History history, const Observations& seen) const;
  void publish(const Observations& seen, float fill_bytes);

  size_t favoured_below_ = 0;
  Published<unsigned> now_;
  Published<size_t> tick_bytes_;
  Published<unsigned> learnt_at_;
  // Since the last lesson, clients have done something other than store what they had missed.
  Published<bool> has_had_turn_;
  Sample sample_;
  std::array<std::array<Published<Worth>, kSpans>, kClasses> table_;

  alignas(64) std::atomic<uint64_t> time_{0};  // in 65,536ths of a tick
  std::atomic<uint64_t> memory_bytes_;
  std::atomic<bool> is_learning_{false};
  std::array<Evidence, kClasses> evidence_;
};

}  // namespace larder::memory
