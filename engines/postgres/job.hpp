#pragma once

#include <cstddef>
#include <span>

#include "larder/engine/batch.hpp"
#include "pq_connection.hpp"

namespace larder::postgres {

// Each lane has its own queue and connections, so that a read never waits behind a commit, nor a
// write behind one that waits for another key's lock. The table lane has flushes, scans and stats.
enum Lane { kReadLane, kWriteLane, kHeldLane, kTableLane, kLaneCount };

// A batch on its way through the engine. It goes in runs, each of which is served by one lane in
// one transaction. Most batches are a single run.
struct Job {
  explicit Job(Batch of) : batch(of) {}

  // Makes the operations from `first` on, as many as fit together, the current run.
  void plan_run(Time new_deadline);
  // Leaves the run no more than so many operations.
  void limit_run(size_t most_ops);
  std::span<larder_op* const> run() const { return batch.ops().subspan(first, count); }
  std::string_view first_key() const { return key_of(*run().front()); }
  // Moves past the operations that have a status. False if the batch is ready to complete.
  bool advance();
  // Takes back the results of a run whose transaction did not commit.
  void forget_results() const;
  // Fails what is left of the batch, but for the gets that a reader may still serve.
  void give_up(const char* cause);
  void complete() const;

  Batch batch;
  size_t first = 0;
  size_t count = 0;
  size_t value_bytes = 0;  // that the run sends
  Lane lane = kReadLane;
  Time deadline;
  int unexplained_waits = 0;   // for a lock, while none of its group's keys was found locked
  bool goes_alone = false;     // sharing a transaction has not worked for it
  bool has_delivered = false;  // values cannot be taken back, so the run cannot be tried again
  const char* failure = nullptr;
};

}  // namespace larder::postgres
