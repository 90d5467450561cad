#include "cluster.hpp"

namespace larder::valkey {

void Cluster::Errand::await_suspend(std::coroutine_handle<> task) {
  waiter_.task = task;
  waiter_.calls_left = calls_.size();
  waiter_.since_ns = boot_time_ns();
  for (Call* call : calls_) {
    call->waiter = &waiter_;
    call->deadline = deadline_;
    cluster_.route(*call, cluster_.chart_.owner_of(call->slot));
  }
}

void Cluster::route(Call& call, Node* node) {
  if (is_stopped_) return call.end(cause::kStopping);
  if (node == nullptr) {
    return chart_.awaits_primary() ? shared_.resting.push_back(&call) : call.end(cause::kShardDown);
  }
  if (!node->serves()) {
    if (!node->outage().empty()) return call.end(cause::kShardDown);
    node->doubt();
    return shared_.resting.push_back(&call);
  }
  const size_t replicas = shared_.settings.replicas.value_or(0);
  if (call.is_write && node->report()->replicas_online < replicas) {
    if (chart_.kin_of(*node) < replicas) return call.end(cause::kFewReplicas);
    node->doubt();
    return shared_.resting.push_back(&call);
  }
  is_behind(call) ? shared_.resting.push_back(&call) : node->queue(call);
}

// After a pause of this server, a primary may have a successor of which it has not yet heard, and a
// delayed flush may have come due. If the note's shard has fallen silent while this server was
// asking, it has taken no flush, and must not hold up the others.
bool Cluster::is_behind(const Call& call) const {
  const auto is_old = [&](int64_t known_at_ns, int64_t time_ns) {
    return std::chrono::nanoseconds(time_ns - known_at_ns) > shared_.settings.max_stale;
  };
  const int64_t since_ns = call.waiter->since_ns;
  if (is_old(chart_.known_at_ns(), since_ns)) return true;
  if (call.reads_flush_note || !is_old(shared_.flush_read_at_ns, since_ns)) return false;
  if (!shared_.flush_note_is_overdue) return true;
  const Node* keeper = chart_.owner_of(Names::slot_of_note(FlushTimes::kTag));
  return keeper != nullptr && !is_old(keeper->reported_at_ns(), boot_time_ns());
}

// A redirection moves only its call. The chart changes by reports, which it hastens.
void Cluster::follow(const Stray& stray) {
  constexpr uint8_t kHopsWithoutRest = 4;
  Call& call = *stray.call;
  const bool is_redirected = !stray.to.host.empty();
  Node* node = is_redirected ? chart_.node_at(stray.to) : chart_.owner_of(call.slot);
  const bool is_unknown = node == nullptr || (!call.is_asking && !node->outage().empty());
  if (is_redirected && (is_unknown || ++call.hops % kHopsWithoutRest == 0)) {
    return shared_.resting.push_back(&call);
  }
  if (is_redirected && !call.is_asking) node->doubt();
  call.is_asking &= is_redirected;
  route(call, node);
}

void Cluster::work() {
  do {
    for (const Stray& stray : std::exchange(shared_.strays, {})) follow(stray);
    for (const std::coroutine_handle<> task : std::exchange(ready_, {})) task.resume();
    for (const auto& node : chart_.nodes()) node->send_queued();
  } while (!ready_.empty() || !shared_.strays.empty());
}

void Cluster::tick() {
  const kit::Time now = shared_.loop.now();
  const bool is_beat = now >= next_beat_;
  if (is_beat) next_beat_ = now + shared_.beat;
  for (const auto& node : chart_.nodes()) node->tend(is_beat);
  chart_.tend();
  give_up(now, cause::kLate);
  for (Call* call : std::exchange(shared_.resting, {})) shared_.strays.push_back({call});
}

void Cluster::give_up(kit::Time time, const char* cause) {
  end_overdue(shared_.resting, time, cause);
  for (const auto& node : chart_.nodes()) node->give_up(time, cause);
}

void Cluster::stop() {
  is_stopped_ = true;
  for (const Stray& stray : std::exchange(shared_.strays, {})) stray.call->end(cause::kStopping);
  give_up(kit::Time::max(), cause::kStopping);
  work();
}

}  // namespace larder::valkey
