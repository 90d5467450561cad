#pragma once

#include <atomic>
#include <mutex>
#include <vector>

#include "base/clock.hpp"
#include "kit/chore.hpp"
#include "larder/engine.h"
#include "protocol/reply.hpp"
#include "protocol/request.hpp"
#include "telemetry/sample/follower.hpp"
#include "telemetry/sample/ranker.hpp"

namespace larder::telemetry {

// Takes what the workers see of the sampled keys and reads, and hands it to the Follower on a
// thread of its own. Thread-safe. Each worker has a queue of its own, and a request whose key
// is not followed shares nothing.
class KeySample {
 public:
  static constexpr int64_t kPeriodSeconds = 3600;

  KeySample(const Clock& clock, const Follower::Options& options);

  const Ranker& ranker() const { return ranker_; }
  // The keys of a lower rank are followed.
  uint64_t limit() const { return limit_.load(std::memory_order_relaxed); }

  // For a followed key, or a flush. The last says whether a value in a room was Kind::kNoise.
  void saw_request(const protocol::Request& request, const protocol::Reply& reply, Moment moment,
                   bool uploads_noise);
  // For any key.
  void saw_eviction(std::string_view key, const larder_item& item);
  void count_read(std::string_view key, bool is_hit, uint64_t weight);

  // Calls `look(follower, seconds)` once it has caught up. Its periods cover that many seconds.
  template <typename Look>
  auto inspect(Look look) {
    const std::lock_guard lock(follower_mutex_);
    catch_up();
    return look(follower_, clock_.now() - last_period_began_at_);
  }
  Follower::Totals totals();
  // For a miss that it has yet to see.
  Absence explain_absence(std::string_view key);
  // Has it estimate sizes too. Call it before the first request.
  void begin_sizing(std::vector<memory::Reserve> reserves);
  // These two only after that. A new size starts the periods afresh.
  void resize(uint64_t memory_bytes);
  void set_footprint(const memory::Footprint& footprint);
  void reset_counts();

 private:
  // One thread's events.
  struct alignas(64) Queue {
    std::mutex mutex;
    std::vector<KeyEvent> events;
  };

  // Returns how many the thread's queue holds.
  size_t record(KeyEvent event);
  void record_and_keep_pace(KeyEvent event);
  void catch_up();
  void restart_periods();

  const Clock& clock_;
  const Ranker ranker_;
  memory::Reserves reserves_{{}};
  std::atomic<uint64_t> limit_{SampledKey::kRanks};
  std::vector<Queue> queues_;
  const size_t queue_events_;  // that each is meant to hold

  alignas(64) std::atomic<uint64_t> recorded_{0};  // events

  alignas(64) std::mutex follower_mutex_;
  uint64_t followed_ = 0;
  std::vector<KeyEvent> gathered_;
  Follower follower_;
  int64_t period_began_at_ = clock_.now();
  int64_t last_period_began_at_ = period_began_at_;

  kit::Chore chore_;
};

}  // namespace larder::telemetry
