#pragma once

#include <chrono>
#include <mutex>
#include <optional>
#include <span>

#include "disk/common/context.hpp"
#include "disk/common/store.hpp"
#include "kit/chore.hpp"
#include "kit/pace.hpp"

namespace larder::disk {

// The background thread that gives disk space back: after a flush, when items have expired, and as
// the store nears max_size. Thread-safe.
class Janitor {
 public:
  Janitor(Context& context, Store& store);
  ~Janitor();

  // Sets Context::stopping, and ends any wait for room.
  void interrupt();

  void note_commit(std::span<const Change> changes, const Horizon& horizon);
  void note_flush();

  // Under max_size, a write must not take the store past this.
  uint64_t limit_bytes() const { return limit_bytes_; }
  // False if room cannot be made, or not within ten seconds.
  bool wait_for_room(uint64_t bytes);

 private:
  using Clock = std::chrono::steady_clock;

  kit::Duration step();
  void do_rounds();
  bool has_news();
  // True if it has evicted.
  bool tidy(bool is_crowded, uint64_t wanted_bytes);
  void save_reads();
  bool shed();

  Context& context_;
  Store& store_;
  const uint64_t evict_to_bytes_;
  const uint64_t purge_from_bytes_;
  const uint64_t limit_bytes_;

  // The thread's own.
  uint64_t generation_ = 0;
  std::optional<uint64_t> purged_generation_;
  std::shared_ptr<const Timeline> timeline_;
  bool is_disk_full_ = false;
  bool has_failed_ = false;  // the last round
  kit::Pace tidyings_;
  kit::Pace surveys_;

  std::mutex mutex_;
  bool has_changed_ = true;      // since the last tidying
  bool is_stuck_ = false;        // the last attempt to make room failed, so nobody waits for one
  uint64_t wanted_bytes_ = 0;    // by a waiting write
  int64_t earliest_expiry_ = 0;  // nothing expires sooner

  kit::Alarm progress_;  // for a write that waits for room
  kit::Chore chore_;
};

}  // namespace larder::disk
