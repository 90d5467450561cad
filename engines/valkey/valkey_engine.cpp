// The Valkey engine. Workers queue batches and go on. One thread runs each as a task, and all their
// calls share a few pipelined connections to each node:
//
//   Items, Listing, Flushes -> Cluster (routes by the Chart) -> Node -> Channel -> kit::Link
#include <pthread.h>

#include <atomic>
#include <optional>
#include <stdexcept>
#include <thread>

#include "flush.hpp"
#include "kit/queue.hpp"
#include "larder/engine/base.hpp"
#include "listing.hpp"
#include "recency.hpp"
#include "stats.hpp"

namespace larder::valkey {
namespace {

class ValkeyEngine final : public Engine {
 public:
  ValkeyEngine(const larder_host& host, Config& config)
      : Engine(host, "valkey", "A store in Valkey or Redis, which servers may share",
               {LARDER_OP_APPEND, LARDER_OP_PREPEND, LARDER_OP_INCREMENT, LARDER_OP_DECREMENT,
                LARDER_OP_TOUCH, LARDER_OP_RELABEL, LARDER_OP_FLUSH, LARDER_OP_SCAN,
                LARDER_OP_SCAN_PREFIX, LARDER_OP_STATS}),
        shared_{.host = host, .settings = read_settings(host, config)} {
    note_use = [](larder_engine* self, const larder_key* keys, size_t count) noexcept {
      static_cast<ValkeyEngine*>(self)->recency_.note_use({keys, count});
    };
    connect();
    rehearse();
    thread_ = std::jthread([this] { serve(); });
    pthread_setname_np(thread_.native_handle(), "larder-valkey");
  }

  ~ValkeyEngine() override { ValkeyEngine::quiesce(); }

  larder_progress execute(Batch batch) override {
    if (arrivals_.push(batch) != kit::Admission::kQueued) {
      batch.fail_remaining(cause::kStopping);
      return LARDER_DONE;
    }
    if (is_asleep_.exchange(false)) shared_.loop.wake();
    return LARDER_PENDING;
  }

  void quiesce() override {
    arrivals_.close();
    shared_.loop.wake();
  }

 private:
  // Until every node has answered or failed, or a while after the first one serves.
  void connect() {
    const auto& nodes = cluster_.chart().nodes();
    const auto serves = [](const Chart::Shard& shard) { return shard.primary->serves(); };
    const auto is_usable = [&] { return std::ranges::any_of(cluster_.chart().shards(), serves); };
    const auto is_settled = [&](const auto& node) {
      const bool is_replica = node->report() != nullptr && !node->report()->is_primary;
      return node->serves() || !node->outage().empty() || (is_replica && is_usable());
    };
    const kit::Time start = kit::steady_now();
    const auto has_passed = [&](kit::Duration time) { return shared_.loop.now() - start > time; };
    // A short time-out that is missed once must not end the start.
    const auto tries_again = [&] {
      return !is_usable() && has_passed(shared_.settings.timeout) &&
             !has_passed(std::chrono::seconds(3));
    };
    do {
      turn(next_tick_);
      cluster_.tick();
    } while ((!std::ranges::all_of(nodes, is_settled) || tries_again()) &&
             !has_passed(2 * shared_.settings.timeout + std::chrono::seconds(2)) &&
             !(is_usable() && has_passed(std::chrono::seconds(1))));
    if (is_usable()) return;
    for (const auto& node : nodes) {
      if (node->outage().empty()) continue;
      throw std::runtime_error("cannot use " + node->address().text() + ": " + node->outage());
    }
    throw std::runtime_error(
        nodes.size() > 1 && !cluster_.chart().is_cluster()
            ? "the url must name nodes of one cluster, or one primary and its replicas"
            : "no node of the cluster serves any slot");
  }

  // What would fail every write is better refused now. A shard that is down is no such thing.
  void rehearse() {
    bool is_done = false;
    [](ValkeyEngine& self, bool& done) -> Task {
      co_await self.flushes_.read_note();
      co_await self.cas_.reserve();
      done = true;
    }(*this, is_done)
                                              .start();
    while (!is_done) {  // NOLINT(bugprone-infinite-loop): the task sets it
      cluster_.work();
      if (!is_done && turn(next_tick_)) cluster_.tick();
    }
    for (const char* failure : {flushes_.failure, cas_.failure}) {
      if (failure == cause::kForeign) {
        throw std::runtime_error("the notes under the prefix are foreign, or a later Larder's");
      }
      if (failure == cause::kDenied || failure == cause::kNoWait) throw std::runtime_error(failure);
    }
  }

  // Waits for the nodes. True if a tick is due.
  bool turn(kit::Time until) {
    shared_.loop.run_once(until);
    if (shared_.loop.now() < next_tick_) return false;
    next_tick_ = shared_.loop.now() +
                 std::min<kit::Duration>(std::chrono::milliseconds(10), shared_.beat / 2);
    return true;
  }

  void serve() {
    constexpr std::chrono::seconds kStopTimeout(3);
    std::optional<kit::Time> stop_at;
    while (!stop_at || (running_ != 0 && shared_.loop.now() < *stop_at)) {
      is_asleep_ = true;
      const bool is_tick = turn(arrivals_.size() == 0 ? next_tick_ : kit::Time());
      is_asleep_ = false;
      if (!stop_at && arrivals_.is_closed()) stop_at = shared_.loop.now() + kStopTimeout;
      for (const Batch batch : arrivals_.take_if([](Batch) { return true; })) run(batch).start();
      if (is_tick) {
        items_.tend();
        cluster_.tick();
        cas_.tend();
        flushes_.tend();
        recency_.tend();
      }
      cluster_.work();
    }
    cluster_.stop();
  }

  Task run(Batch batch) {
    ++running_;
    Ops rest = batch.ops();
    do {
      larder_op& op = *rest.front();
      if (larder_names_an_item(&op) != 0) {
        co_await items_.run_some(batch, rest);
        continue;
      }
      rest = rest.subspan(1);
      if (op.kind == LARDER_OP_FLUSH) {
        co_await flushes_.flush(batch, op);
      } else if (op.kind == LARDER_OP_STATS) {
        co_await report_stats(shared_, cluster_, batch, op);
      } else {
        co_await scan(batch, op);
      }
    } while (!rest.empty() && !batch.full());
    --running_;
    batch.complete();
  }

  Task scan(Batch batch, larder_op& op) {
    const std::string_view prefix = op.kind == LARDER_OP_SCAN_PREFIX ? value_of(op) : "";
    Listing listing{prefix, op.amount, std::string(key_of(op))};
    co_await listing.step(shared_, cluster_);
    if (listing.failure != nullptr) co_return fail(op, listing.failure);
    std::vector<larder_op> reads = listing.operations(LARDER_OP_GET);
    co_await items_.run_own(batch, reads);
    for (const larder_op& read : reads) {
      if (read.status == LARDER_OK) batch.emit_key(key_of(read), read.result);
      if (read.error == cause::kForeign) {
        ++op.number;
      } else if (read.status == LARDER_FAILED) {
        co_return fail(op, read.error);
      }
    }
    op.status = batch.copy_value(op, listing.cursor) ? LARDER_OK : LARDER_NO_SPACE;
  }

  Shared shared_;
  Cluster cluster_{shared_};
  CasSupply cas_{shared_, cluster_};
  Items items_{shared_, cluster_, cas_};
  Flushes flushes_{shared_, cluster_, items_};
  Recency recency_{shared_, cluster_};
  kit::Time next_tick_;
  size_t running_ = 0;

  // A connection has one batch at a time, so this needs no bound of its own.
  kit::Queue<Batch> arrivals_{SIZE_MAX};
  std::atomic<bool> is_asleep_ = false;
  std::jthread thread_;  // last, so that it ends first
};

}  // namespace
}  // namespace larder::valkey

LARDER_EXPORT_ENGINE(larder::valkey::ValkeyEngine)
LARDER_EXPORT_SETTINGS(larder::valkey::read_settings)
