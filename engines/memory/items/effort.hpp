#pragma once

#include <cstddef>
#include <cstdint>

namespace larder::memory {

// What a request that has already worked hard does to be sure of freeing memory soon.
enum class Haste {
  kNone,
  kSome,   // takes the less dense half of the first segment that it is given
  kBlind,  // takes all of it
};

// How hard one request has worked for memory. It gets less choosy as it goes, so that its wait is
// a few milliseconds at most, plus a little for each block that it takes. The unit is the time to
// step past one record.
class Effort {
 public:
  void add_walked(size_t records) { credit_ -= static_cast<int64_t>(kStepCost + records); }
  void add_moved(size_t records, size_t bytes) {
    credit_ -= static_cast<int64_t>(kMoveCost * records + bytes / 64);
  }
  void add_block() { credit_ += kCreditPerBlock; }

  Haste haste() const {
    if (credit_ > 0) return Haste::kNone;
    return credit_ > -kCredit / 2 ? Haste::kSome : Haste::kBlind;
  }

  bool must_wait = false;  // for the layer below to catch up

 private:
  static constexpr size_t kStepCost = 300;
  static constexpr size_t kMoveCost = 12;
  static constexpr int64_t kCredit = 250'000;
  static constexpr int64_t kCreditPerBlock = 8'000;

  int64_t credit_ = kCredit;
};

}  // namespace larder::memory
