#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <utility>
#include <vector>

#include "clocks.hpp"
#include "kit/tier_lease.hpp"

namespace larder::postgres {

// What the engine's threads tell the memory tier, and each other about it. Thread-safe.
class TierLink : public kit::TierLease {
 public:
  // A transaction of this server, and the era in which it began.
  struct Commit {
    int64_t transaction = 0;
    uint64_t era = 0;
  };

  using TierLease::TierLease;

  uint64_t era() const { return era_; }

  // Ends the era.
  void empty() {
    if (!has_tier()) return;
    {
      const std::lock_guard lock(mutex_);
      ++era_;
      own_commits_.clear();
    }
    invalidate_all();
  }

  // A database is known by the time at which it started. Around a failover, connections may lead
  // to two, and the tier must keep nothing from the one whose log is not being read.
  void start_afresh(Timestamp database) {
    followed_ = database;
    empty();
  }
  void note_answer_from(Timestamp database) {
    if (database != followed_) empty();
  }

  // Call once the tier has had the results. It then need not hear of them from the log, which would
  // cost a read for each write.
  void note_own(Commit commit) {
    constexpr size_t kMostCommits = 1024;
    const std::lock_guard lock(mutex_);
    if (commit.era != era_ || own_commits_.size() == kMostCommits) return;
    own_commits_.push_back(commit.transaction);
  }

  std::vector<int64_t> take_own_commits() {
    const std::lock_guard lock(mutex_);
    return std::exchange(own_commits_, {});
  }

 private:
  std::atomic<Timestamp> followed_ = 0;
  std::mutex mutex_;
  std::atomic<uint64_t> era_ = 0;
  std::vector<int64_t> own_commits_;
};

}  // namespace larder::postgres
