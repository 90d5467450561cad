#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <string_view>
#include <utility>
#include <vector>

#include "clocks.hpp"
#include "larder/engine/base.hpp"

namespace larder::postgres {

// What the engine's threads tell the memory tier, and each other about it. Thread-safe.
class TierLink {
 public:
  // A transaction of this server, and the era in which it began.
  struct Commit {
    int64_t transaction = 0;
    uint64_t era = 0;
  };

  explicit TierLink(const larder_host& host) : host_(host), is_present_(has_tier(host)) {
    vouch(0, 0);
  }

  bool is_present() const { return is_present_; }
  uint64_t era() const { return era_; }

  void vouch(int64_t as_of_ns, int64_t until_ns) const {
    if (is_present_) host_.current_until(&host_, as_of_ns, until_ns);
  }

  void invalidate(std::string_view key) const { host_.invalidate(&host_, key.data(), key.size()); }

  // Ends the era.
  void empty() {
    if (!is_present_) return;
    {
      const std::lock_guard lock(mutex_);
      ++era_;
      own_commits_.clear();
    }
    host_.invalidate_all(&host_, 0);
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
  const larder_host& host_;
  const bool is_present_;
  std::atomic<Timestamp> followed_ = 0;
  std::mutex mutex_;
  std::atomic<uint64_t> era_ = 0;
  std::vector<int64_t> own_commits_;
};

}  // namespace larder::postgres
