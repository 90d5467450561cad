#pragma once

#include <cstddef>
#include <cstdint>

#include "memory/eviction/policy.hpp"

namespace larder::memory {

// How hard one request has worked for memory. It gets less choosy as it goes, so that its wait is
// a few milliseconds at most, plus a little for each block that it takes. The unit is the time to
// step past one record.
class Effort {
 public:
  void add_walked(size_t records) { credit_ -= static_cast<int64_t>(kStepCost + records); }
  void add_moved(size_t records, size_t bytes) {
    credit_ -= static_cast<int64_t>(kMoveCost * records + bytes / 64);
  }
  // The policy surveys the cache again each time that a share of it has been judged.
  void add_survey() { credit_ -= static_cast<int64_t>(std::min<size_t>(judged_bytes >> 8, 4096)); }
  void add_block() { credit_ += kCreditPerBlock; }

  Haste haste() const {
    if (credit_ > 0) return Haste::kNone;
    if (credit_ > -kCredit / 2) return Haste::kSome;
    return credit_ > -kCredit * 3 / 4 ? Haste::kEntriesOnly : Haste::kBlind;
  }

  void add_sentence(Queue queue, bool has_evicted) {
    if (stage_of(queue) != Stage::kMain) return;
    uint16_t& count = fruitless_[band_in(queue)];
    count = has_evicted ? 0 : static_cast<uint16_t>(count + 1);
  }
  // The main queues that have had their turn in every shard and given nothing, as when all that is
  // in them is being sent.
  Policy::Bands barren_bands(size_t shards) const {
    constexpr size_t kLeastTurns = 64;
    Policy::Bands barren;
    for (unsigned band = 0; band < kBands; ++band) {
      barren[band] = fruitless_[band] >= std::max(2 * shards, kLeastTurns);
    }
    return barren;
  }

  // For the policy, which must hear how much its last sentence covered.
  size_t judged_bytes = 0;

 private:
  static constexpr size_t kStepCost = 100;
  static constexpr size_t kMoveCost = 12;
  static constexpr int64_t kCredit = 250'000;
  static constexpr int64_t kCreditPerBlock = 8'000;

  int64_t credit_ = kCredit;
  std::array<uint16_t, kBands> fruitless_{};
};

}  // namespace larder::memory
