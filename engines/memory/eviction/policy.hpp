#pragma once

#include <bitset>
#include <memory>
#include <optional>
#include <span>

#include "memory/arena.hpp"
#include "memory/eviction/first_reads.hpp"
#include "memory/eviction/scan_guard.hpp"
#include "memory/eviction/usage.hpp"
#include "memory/spin_lock.hpp"

namespace larder::memory {

// What a request that has already worked hard does to be sure of freeing memory soon.
enum class Haste {
  kNone,
  kSome,         // takes from the colder half of a main queue
  kEntriesOnly,  // leaves the main queues, if there is anything else
  kBlind,        // takes whatever is at the front of a main queue
};

// Which items give up their memory next. One for all shards, since a shard that holds only a few
// large items can neither learn from them nor tell which is oldest. Thread-safe.
class Policy {
 public:
  // Drop the items at the front of this queue that have not been used for `least_age`.
  struct Sentence {
    size_t shard;
    Queue queue;
    unsigned least_age;
    bool spares_proven = false;
  };

  using Bands = std::bitset<kBands>;

  Policy(const Arena& arena, size_t shards);

  Usage& usage(size_t shard) { return usages_[shard]; }

  unsigned now() const { return now_.get(); }
  // A main item that has not been used for this long is in that zone.
  unsigned zone_age(unsigned band, unsigned zone) const { return zone_ages_[band][zone].get(); }

  // Lets ticks pass: kTicksPerFill for as many bytes as the arena holds.
  [[gnu::noinline]] void advance(size_t bytes);

  // These are cheap for all but the keys in the sample.
  void note_entry(uint64_t hash, Queue queue) {
    if (first_reads_.wants(hash, band_in(queue))) sample(hash, queue);
  }
  const void* sample_address(uint64_t hash) const { return first_reads_.address_of(hash); }
  void note_read(uint64_t hash) {
    if (first_reads_.holds(hash)) end_sample(hash, true);
  }
  void note_removal(uint64_t hash) {
    if (first_reads_.holds(hash)) end_sample(hash, false);
  }

  // Nothing if every queue is empty. `judged_bytes` is what the caller's last sentence covered.
  // The main queues of the `barren` bands are passed over, unless the haste is blind.
  std::optional<Sentence> choose(Haste haste, size_t judged_bytes, Bands barren);
  // How often it has had to choose.
  uint64_t sentences() const { return turn_.get(); }
  // What the items and their index take, about.
  uint64_t live_bytes() const;

 private:
  // Hits for each byte and tick, over a short and a long past.
  class HitRate {
   public:
    void add_tick(uint64_t total_hit_bytes, uint64_t held_bytes, float recent_fade);
    float recent() const { return recent_hits_ / recent_held_; }
    float lasting() const { return std::max(recent(), lasting_hits_ / lasting_held_); }

   private:
    uint64_t total_hit_bytes_ = 0;
    float recent_hits_ = 0, recent_held_ = 1;
    float lasting_hits_ = 0, lasting_held_ = 1;
  };

  class Inflow {
   public:
    void add_tick(uint64_t total, float fade) {
      per_tick_ = per_tick_ * fade + static_cast<float>(total - total_) * (1 - fade);
      total_ = total;
    }
    float per_tick() const { return per_tick_; }

   private:
    uint64_t total_ = 0;
    float per_tick_ = 0;
  };

  struct Band {
    float item_bytes = 1;  // the mean
    uint64_t main_bytes = 0;
    std::array<uint64_t, kZones> zone_bytes{};
    std::array<HitRate, kZones> zone_rates;
    HitRate main_rate;
    Inflow items;
  };

  // A queue that could pay. Rates are hits for each item and tick, among its next to go.
  struct Candidate {
    Sentence sentence;
    unsigned age;
    float proven;  // the rate that they show now
    float hoped;   // the rate that they may yet show
  };

  struct Yield {
    unsigned age = UINT32_MAX;
    float rate = 0;
    float share_read = 1;
  };

  // How much the memory holds, counting items as if raw.
  size_t limit_bytes() const {
    return static_cast<size_t>(static_cast<double>(arena_.limit_blocks() * kBlockBytes) * stretch_);
  }
  template <typename Read>
  uint64_t sum(Read read) const;
  [[gnu::noinline]] void sample(uint64_t hash, Queue queue);
  [[gnu::noinline]] void end_sample(uint64_t hash, bool was_read);
  void tick();
  void survey();
  void find_zones(unsigned number);
  std::optional<Candidate> entry_candidate(Queue queue);
  std::optional<Candidate> main_candidate(unsigned band, Haste haste);
  static unsigned seniority(const Candidate& candidate);
  float main_share() const;
  bool outranks(const Candidate& older, const Candidate& younger) const;

  const Arena& arena_;
  std::vector<Usage> usages_;
  Published<unsigned> now_;
  std::array<std::array<Published<uint16_t>, kZones>, kBands> zone_ages_;
  FirstReads first_reads_;

  alignas(64) SpinLock lock_;
  size_t tick_bytes_ = 0;        // towards the next tick
  size_t unsurveyed_bytes_ = 0;  // judged since the last survey
  Published<size_t> turn_;
  double stretch_ = 1;  // of the memory, by compression
  ScanGuard scan_guard_;
  Inflow reread_, rewritten_, returned_;
  std::array<Band, kBands> bands_;
  std::array<Inflow, kEntryQueues> entry_bytes_;
  std::array<Yield, kEntryQueues> yields_;  // kept for one tick
};

}  // namespace larder::memory
