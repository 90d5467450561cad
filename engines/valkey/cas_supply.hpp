#pragma once

#include <cstdint>
#include <string>

#include "cluster.hpp"
#include "task.hpp"

namespace larder::valkey {

// A plain SET must bring its CAS along, so each server reserves them in blocks. A CAS is a tick,
// a lane and a serial number. Each lane is a counter in the cluster that gives out a tick once.
// There are several so that no shard is needed by the others' writes. Blocks are short-lived and
// ticks follow the cluster's clock, which keeps the values of different servers roughly in order.
class CasSupply {
 public:
  static constexpr uint32_t kLanes = 16;
  static std::string tag_of(uint32_t lane) { return "cas" + std::to_string(lane); }

  CasSupply(Shared& shared, Cluster& cluster);

  // Greater than any before, or 0 if there is none just now.
  uint64_t take() { return next_ < end_ ? next_++ : 0; }
  // At each tick.
  void tend();
  // A failure is left in `failure`.
  Task reserve();
  const char* failure = nullptr;

 private:
  Shared& shared_;
  Cluster& cluster_;
  uint32_t lane_;
  uint64_t next_ = 0;
  uint64_t end_ = 0;
  kit::Time reserved_at_;
  kit::Time asked_at_;  // of the last request, while it has not succeeded
};

}  // namespace larder::valkey
