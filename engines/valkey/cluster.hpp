#pragma once

#include <array>
#include <coroutine>
#include <functional>
#include <string>
#include <vector>

#include "chart.hpp"

namespace larder::valkey {

// Takes each call to the node that serves its slot, through redirections and failovers. A single
// node counts as a cluster of one shard.
class Cluster {
 public:
  // To be awaited: it ends when all its calls have.
  class [[nodiscard]] Errand {
   public:
    explicit Errand(Cluster& cluster, kit::Duration timeout)
        : cluster_(cluster), waiter_{cluster.ready_}, deadline_(kit::steady_now() + timeout) {}

    void add(Call& call) { calls_.push_back(&call); }

    bool await_ready() const { return calls_.empty(); }
    void await_suspend(std::coroutine_handle<> task);
    void await_resume() const {}

   private:
    Cluster& cluster_;
    Waiter waiter_;
    kit::Time deadline_;
    std::vector<Call*> calls_;
  };

  explicit Cluster(Shared& shared) : shared_(shared), chart_(shared) {}

  const Chart& chart() const { return chart_; }
  size_t resting() const { return shared_.resting.size(); }

  Errand errand() { return Errand(*this, shared_.settings.timeout); }
  Errand run(Call& call) { return run_all(std::array{std::ref(call)}); }
  template <typename Calls>
  Errand run_all(Calls&& calls) {
    Errand all = errand();
    for (Call& call : calls) all.add(call);
    return all;
  }

  // Goes on with the tasks whose calls have ended, and sends what they ask.
  void work();
  // Every few milliseconds.
  void tick();
  // Ends all calls and tasks. Any later call fails at once.
  void stop();

 private:
  void route(Call& call, Node* node);
  bool is_behind(const Call& call) const;
  void follow(const Stray& stray);
  void give_up(kit::Time time, const char* cause);

  Shared& shared_;
  Chart chart_;
  std::vector<std::coroutine_handle<>> ready_;
  kit::Time next_beat_;
  bool is_stopped_ = false;
};

}  // namespace larder::valkey
