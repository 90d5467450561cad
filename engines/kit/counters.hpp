// An engine's counters, each named once:
//
//   struct Counts : kit::Counters {
//     kit::Counter commits{*this, "commits"};
//   };
#pragma once

#include <atomic>
#include <cstdint>
#include <utility>
#include <vector>

#include "larder/engine/batch.hpp"

namespace larder::kit {

// Thread-safe once its counters are made.
class Counters {
 public:
  Counters() = default;
  Counters(const Counters&) = delete;
  Counters& operator=(const Counters&) = delete;

  // Answers a STATS. For the empty group, `emit_gauges()` adds the figures that are not counters.
  // If that throws, the operation has no status and no counter is emitted.
  template <typename EmitGauges>
  void answer_stats(Batch batch, larder_op& op, EmitGauges emit_gauges) {
    if (key_of(op).empty()) {
      emit_gauges();
      for (const auto& [name, count] : counts_) batch.emit_stat(name, count->load());
    } else if (key_of(op) == "reset") {
      for (const auto& [name, count] : counts_) *count = 0;
    } else {
      op.status = LARDER_NOT_FOUND;
      return;
    }
    op.status = LARDER_OK;
  }

 private:
  friend class Counter;
  std::vector<std::pair<const char*, std::atomic<uint64_t>*>> counts_;
};

class Counter : public std::atomic<uint64_t> {
 public:
  Counter(Counters& all, const char* name) : atomic(0) { all.counts_.emplace_back(name, this); }
};

}  // namespace larder::kit
