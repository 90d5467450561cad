// The work that concerns the whole table.
#pragma once

#include <cstdint>

#include "queue.hpp"
#include "request.hpp"
#include "session.hpp"

namespace larder::postgres {

// Runs a FLUSH, SCAN or STATS.
void run_chore(Session& session, Queue& queue, Request& request);

// Deletes the rows of expired and flushed items, a bounded number at a time.
class Sweeper {
 public:
  Time due_at() const { return due_at_; }
  void sweep(Session& session);

 private:
  static constexpr int64_t kMostRows = 1000;

  Time due_at_;
  int64_t rows_ = kMostRows;
};

}  // namespace larder::postgres
