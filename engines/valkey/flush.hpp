#pragma once

#include "items.hpp"

namespace larder::valkey {

// A flush removes the items one by one, since the cluster has other data too. A delayed one is a
// note in the cluster, which every server keeps reading. From its time on they take older items for
// absent, and one of them sweeps those away. The note stays, so a missing one has been evicted, and
// any server that has read it puts it back.
class Flushes {
 public:
  Flushes(Shared& shared, Cluster& cluster, Items& items)
      : shared_(shared), cluster_(cluster), items_(items) {}

  Task flush(Batch batch, larder_op& op);
  // At each tick.
  void tend();
  // A failure is left in `failure`.
  Task read_note();
  const char* failure = nullptr;

 private:
  PlainCall edit(std::string_view verb, int64_t time) const;
  Task run_edit(PlainCall& call);
  Task sweep(int64_t stored_before, const char*& cause);
  Task sweep_if_unclaimed();

  Shared& shared_;
  Cluster& cluster_;
  Items& items_;
  kit::Time read_at_;
  int64_t tended_at_ns_ = boot_time_ns();
  int64_t woke_at_ns_ = 0;  // from the last pause of this server
  uint64_t edits_ = 0;
  bool is_reading_ = false;
  bool is_sweeping_ = false;
};

}  // namespace larder::valkey
