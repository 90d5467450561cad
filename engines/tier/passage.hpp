#pragma once

#include <memory>

#include "larder/engine/thread_pool.hpp"
#include "tier/trip.hpp"

namespace larder::tier {

// Takes one of the host's batches through the tier: hits from the Front, and all else in trips to
// the engine behind, one at a time.
class Passage final : private Waiter {
 public:
  // As larder_engine.execute. A batch of hits allocates nothing. `pool` must run `carry_on`.
  static larder_progress start(Parts& parts, ThreadPool& pool, Batch batch) noexcept;
  static larder_progress carry_on(Batch handle) noexcept;

 private:
  // How far a batch has come.
  struct Cursor {
    Ops rest;
    Ops missed;  // the run of reads that `rest` starts with, if the first has just missed
    Front::Lookup lookup;
  };

  Passage(Parts& parts, ThreadPool& pool, Batch batch, const Cursor& cursor)
      : parts_(parts), pool_(pool), batch_(batch), cursor_(cursor) {}

  static bool answer_hits(Parts& parts, Batch batch, Cursor& cursor);
  bool travel();
  void set_out();
  bool conclude();
  void resume() noexcept override;
  void finish();

  Parts& parts_;
  ThreadPool& pool_;
  const Batch batch_;
  Cursor cursor_;
  std::unique_ptr<Trip> trip_;
  unsigned fetches_ = 0;                  // since the last trip of another kind
  larder_batch handle_{.session = this};  // stands for this in the pool
};

}  // namespace larder::tier
