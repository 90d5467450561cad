#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <string_view>

#include "larder/engine.h"

namespace larder::tier {

class Lease;
struct State;

// The place of a memory tier in front of one engine. It backs the functions of larder_host that
// concern the tier, which that engine may call while it starts, so it is made first and destroyed
// last. Thread-safe.
class Tier {
 public:
  // Starts an engine that is to use so many bytes, and finishes each batch within `execute`.
  using StartMemory = std::function<larder_engine*(uint64_t memory_bytes)>;

  explicit Tier(bool is_wanted);
  Tier(const Tier&) = delete;
  Tier& operator=(const Tier&) = delete;
  ~Tier();

  // Call once. Returns an engine made of the two, which takes `behind` over, or `behind` itself if
  // no tier is wanted.
  larder_engine* cover(const larder_host& host, larder_engine* behind,
                       const StartMemory& start_memory);

  bool is_wanted() const { return is_wanted_; }
  void request(uint64_t own_bytes);
  void invalidate(std::string_view key);
  void invalidate_all(int64_t at);
  void current_until(int64_t as_of_ns, int64_t until_ns);

 private:
  std::atomic<bool> is_wanted_;
  uint64_t behind_bytes_ = 0;
  const std::unique_ptr<Lease> lease_;
  std::mutex mutex_;            // for the two below
  int64_t early_flush_at_ = 0;  // given before there was a state
  std::unique_ptr<State> owned_state_;
  std::atomic<State*> state_ = nullptr;
};

}  // namespace larder::tier
