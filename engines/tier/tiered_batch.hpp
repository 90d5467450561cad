#pragma once

#include <memory>

#include "larder/engine/thread_pool.hpp"
#include "tier/call_behind.hpp"

namespace larder::tier {

// Takes one of the host's batches through the tier: hits from the Front, and all else in calls to
// the engine behind, one at a time.
class TieredBatch final : private Waiter {
 public:
  // As larder_engine.execute. A batch of hits allocates nothing. `pool` must run `carry_on`.
  static larder_progress start(State& state, ThreadPool& pool, Batch batch) noexcept;
  static larder_progress carry_on(Batch handle) noexcept;

 private:
  // How far a batch has come.
  struct Cursor {
    Ops rest;
    Ops missed;  // the run of reads that `rest` starts with, if the first has just missed
    Front::Lookup lookup;
  };

  TieredBatch(State& state, ThreadPool& pool, Batch batch, const Cursor& cursor)
      : state_(state), pool_(pool), batch_(batch), cursor_(cursor) {}

  static bool answer_hits(State& state, Batch batch, Cursor& cursor);
  bool advance();
  void send_next();
  bool conclude();
  void resume() noexcept override;
  void finish();

  State& state_;
  ThreadPool& pool_;
  const Batch batch_;
  Cursor cursor_;
  std::unique_ptr<CallBehind> call_;
  unsigned fetches_ = 0;                  // since the last call of another kind
  larder_batch handle_{.session = this};  // stands for this in the pool
};

}  // namespace larder::tier
