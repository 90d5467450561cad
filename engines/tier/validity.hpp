#pragma once

#include <atomic>
#include <mutex>

#include "larder/engine/base.hpp"
#include "tier/tickets.hpp"

namespace larder::tier {

// What the engine behind has vouched for. See larder_host.current_until. Thread-safe.
class Lease {
 public:
  void renew(int64_t as_of_ns, int64_t until_ns) {
    as_of_ns_ = as_of_ns;
    until_ns_ = until_ns;
    was_renewed_ = true;
  }

  bool was_renewed() const { return was_renewed_; }
  bool is_shared() const { return until_ns_ != LARDER_FOR_EVER; }
  bool holds() const;
  uint64_t lag_ms() const;

 private:
  std::atomic<int64_t> as_of_ns_ = 0;
  std::atomic<int64_t> until_ns_ = 0;
  std::atomic<bool> was_renewed_ = false;
  const int64_t made_at_ns_ = boot_time_ns();
};

// All that makes every entry doubtful at once: a flush, a change of the system's date, and a lease
// that has run out. Thread-safe.
class Validity {
 public:
  Validity(const larder_host& host, const Lease& lease, Tickets& tickets)
      : host_(host), lease_(lease), tickets_(tickets), wall_lead_(wall_lead(host)) {}

  // The era for this batch's tickets, or 0 if it must neither use entries nor make any.
  uint64_t era_for(Batch batch);

  // As larder_host.invalidate_all.
  void invalidate_all(int64_t at);

  // Around an operation that may change any item. No entry is served in between.
  uint64_t begin_sweep();
  void end_sweep(uint64_t begun, const larder_op& op);

 private:
  static constexpr int64_t kNever = INT64_MAX;

  void catch_up(int64_t now);

  const larder_host& host_;
  const Lease& lease_;
  Tickets& tickets_;

  std::mutex mutex_;  // for changes to the rest
  std::atomic<uint32_t> sweeps_ = 0;
  uint64_t sweeps_begun_ = 0;
  // The engine behind may flush in any second of this span. It is longer than one only if a
  // delayed flush failed, or raced another.
  std::atomic<int64_t> flush_from_ = kNever;
  int64_t flush_until_ = 0;
  std::atomic<int64_t> flushed_at_ = 0;
  std::atomic<int64_t> wall_lead_;
};

}  // namespace larder::tier
