#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <mutex>
#include <optional>

namespace larder::disk {

// How many items are live, for a store that cannot tell: as a Survey last found, and what has
// happened since. A set does not look for an old value, so it is taken to add an item as often as
// sets did before. Thread-safe.
class ItemCount {
 public:
  struct Writes {
    int64_t sets = 0;
    int64_t net_added = 0;  // by the others
  };

  // Only once they are committed, or a survey that cannot see them yet would stand for them.
  void note(Writes made) {
    sets_ += made.sets;
    net_added_ += made.net_added;
  }
  Writes writes() const { return {sets_, net_added_}; }

  // `before` is from the start of the survey. `evicted` of the `found` have gone since.
  void settle(Writes before, uint64_t found, uint64_t evicted) {
    const std::lock_guard lock(mutex_);
    if (const int64_t sets = before.sets - writes_.sets; items_ && sets > 0) {
      const int64_t added =
          static_cast<int64_t>(found) - *items_ - before.net_added + writes_.net_added;
      new_share_ = std::clamp(static_cast<double>(added) / static_cast<double>(sets), 0.0, 1.0);
    }
    items_ = static_cast<int64_t>(found - std::min(found, evicted));
    writes_ = before;
  }

  void forget() {
    const std::lock_guard lock(mutex_);
    items_.reset();
  }

  // Nothing before the first survey.
  std::optional<uint64_t> estimate() const {
    const std::lock_guard lock(mutex_);
    if (!items_) return std::nullopt;
    const auto by_sets =
        static_cast<int64_t>(new_share_ * static_cast<double>(sets_ - writes_.sets));
    return std::max<int64_t>(*items_ + by_sets + net_added_ - writes_.net_added, 0);
  }

  // Whether the estimate may be off by more than a hundredth.
  bool is_doubtful() const {
    const std::lock_guard lock(mutex_);
    return !items_ || sets_ - writes_.sets > *items_ / 100;
  }

 private:
  std::atomic<int64_t> sets_ = 0;
  std::atomic<int64_t> net_added_ = 0;

  mutable std::mutex mutex_;  // for what the last survey left
  std::optional<int64_t> items_;
  Writes writes_;
  double new_share_ = 1;
};

}  // namespace larder::disk
