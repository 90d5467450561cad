// A memory engine for the tier to stand in front of, whose timing a test controls.
//
// Settings:
//   jitter=true    runs and completes batches late, and out of order
//   shared=true    starts with a lease that has run out
//   vouches=false  never calls current_until
//   rooms=true     takes large values in rooms
//   own_mib=N      asks for a tier, and keeps this much
//   flush_at=T     has a flush pending from before the start
//
// Tests give orders as `stats`:
//   hold before|after NAME   keeps the next batch back, before it is run or after
//   release NAME
//   fail                     the next batch takes effect, and is reported failed
//   wait                     the next batch is told to wait
//   put KEY VALUE            changes an item without telling the tier
//   invalidate KEY, invalidate_all AT, lease LAG_MS DURATION_MS
#include <atomic>
#include <map>
#include <sstream>

#include "fault_engine/shuffler.hpp"
#include "larder/engine/base.hpp"
#include "memory/entry.hpp"

namespace larder::puppet {
namespace {

struct Held {
  larder_batch* batch;
  bool has_run;
};

class PuppetEngine final : public Engine {
 public:
  PuppetEngine(const larder_host& host, Config& config)
      : Engine(host, "puppet", "Does as the test says", {}),
        jitters_(config.boolean("jitter", false)),
        shuffler_(1) {
    items_.reset(memory::create_engine(&host, "", nullptr, 0));
    operations = items_->operations;
    larder_engine::execute = [](larder_engine* self, larder_batch* batch) -> int {
      return static_cast<PuppetEngine*>(self)->take(*batch);
    };
    if (config.boolean("rooms", false)) offer_rooms();
    if (const uint64_t mib = config.number("own_mib", 0)) request_tier(host, mib << 20);
    if (config.boolean("vouches", true)) {
      host.current_until(&host, 0, config.boolean("shared", false) ? 0 : LARDER_FOR_EVER);
    }
    if (const auto at = static_cast<int64_t>(config.number("flush_at", 0))) {
      run_own({.kind = LARDER_OP_FLUSH, .key = "", .item = {.expires_at = at}});
      host.invalidate_all(&host, at);
    }
  }

  larder_progress execute(Batch /*batch*/) override { return LARDER_DONE; }

  void quiesce() override {
    const std::lock_guard lock(mutex_);
    for (const auto& [held_name, held] : std::exchange(held_, {})) let_go(held);
  }

 private:
  void offer_rooms() {
    reserve_room = [](larder_engine* self, uint32_t bytes, larder_room** room) {
      auto& puppet = static_cast<PuppetEngine&>(*self);
      ++puppet.rooms_;
      return puppet.items_->reserve_room(puppet.items_.get(), bytes, room);
    };
    release_room = [](larder_engine* self, larder_room* room) {
      larder_engine& items = *static_cast<PuppetEngine*>(self)->items_;
      items.release_room(&items, room);
    };
  }

  larder_progress take(larder_batch& batch) {
    if (batch.ops[0]->kind == LARDER_OP_STATS) return report_or_obey(batch);
    std::unique_lock lock(mutex_);
    std::istringstream plan(std::exchange(plan_, ""));
    lock.unlock();
    std::string action, when, held_name;
    plan >> action >> when >> held_name;
    if (action == "wait") {
      batch.ops[0]->status = LARDER_WAIT;
      return LARDER_DONE;
    }
    if (action == "hold") {
      if (when == "after") run(batch);
      lock.lock();
      held_[held_name] = {&batch, when == "after"};
      return LARDER_PENDING;
    }
    if (jitters_) {
      let_go({&batch, false});
      return LARDER_PENDING;
    }
    run(batch);
    if (action == "fail") {
      for (larder_op* op : Batch(batch).ops()) fail(*op, "the outcome is unknown");
    }
    return LARDER_DONE;
  }

  void run(larder_batch& batch) {
    items_->execute(items_.get(), &batch);
    ++batches_;
    for (const larder_op* op : Batch(batch).ops()) {
      if (op->kind == LARDER_OP_GET && op->status != LARDER_NOT_RUN) ++reads_;
    }
  }

  void let_go(Held held) {
    shuffler_.add([this, held] {
      if (held.has_run) return Batch(*held.batch).complete();
      run(*held.batch);
      let_go({held.batch, true});
    });
  }

  void run_own(larder_op op) {
    larder_op* const only = &op;
    larder_batch batch{.op_count = 1, .ops = &only, .now = host().now(&host())};
    items_->execute(items_.get(), &batch);
  }

  larder_progress report_or_obey(larder_batch& batch) {
    larder_op& op = *batch.ops[0];
    const std::lock_guard lock(mutex_);
    if (op.key_bytes == 0) {
      Batch(batch).emit_stat("reads", reads_);
      Batch(batch).emit_stat("batches", batches_);
      Batch(batch).emit_stat("rooms", rooms_);
      Batch(batch).emit_stat("held", held_.size());
      Batch(batch).emit_stat("has_tier", has_tier(host()) ? 1U : 0U);
    }
    if (obey(std::string(key_of(op)))) {
      op.status = LARDER_OK;
    } else {
      items_->execute(items_.get(), &batch);
    }
    return LARDER_DONE;
  }

  bool obey(const std::string& order) {
    std::string verb, first, second;
    std::istringstream(order) >> verb >> first >> second;
    if (verb == "hold" || verb == "fail" || verb == "wait") {
      plan_ = order;
    } else if (verb == "release") {
      let_go(held_.extract(first).mapped());
    } else if (verb == "put") {
      run_own({.kind = LARDER_OP_PUT,
               .key_bytes = static_cast<uint16_t>(first.size()),
               .key = first.data(),
               .value = second.data(),
               .item = {.value_bytes = static_cast<uint32_t>(second.size())}});
    } else if (verb == "invalidate") {
      host().invalidate(&host(), first.data(), first.size());
    } else if (verb == "invalidate_all") {
      host().invalidate_all(&host(), std::stoll(first));
    } else if (verb == "lease") {
      const int64_t as_of_ns = boot_time_ns() - std::stoll(first) * 1'000'000;
      host().current_until(&host(), as_of_ns, as_of_ns + std::stoll(second) * 1'000'000);
    } else {
      return false;
    }
    return true;
  }

  const bool jitters_;
  std::unique_ptr<larder_engine, void (*)(larder_engine*)> items_{
      nullptr, [](larder_engine* items) { items->destroy(items); }};
  std::atomic<uint64_t> reads_ = 0;
  std::atomic<uint64_t> batches_ = 0;
  std::atomic<uint64_t> rooms_ = 0;
  std::mutex mutex_;
  std::string plan_;
  std::map<std::string, Held> held_;
  fault::Shuffler shuffler_;  // last, since its threads use the rest
};

}  // namespace
}  // namespace larder::puppet

LARDER_EXPORT_ENGINE(larder::puppet::PuppetEngine)
